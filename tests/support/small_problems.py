"""Small problems for the first-order steps, on stored and on operator blocks."""

from functools import cache

from systems import H4, LITHIUM_HYDRIDE, WATER, hubbard_ring, integrals, mean_field

H6 = "; ".join(f"H 0 0 {1.5 * atom}" for atom in range(6))
BENT_H5 = "H 0 0 0; H 0 0.2 1.2; H 0.3 0 2.5; H 0 0.9 3.3; H 1 0 4.4"

_MOLECULES = {
    "H4": (H4, {}),
    "H4 triplet": (H4, {"spin": 2}),
    "H5": (BENT_H5, {"spin": 1}),
    "H5-": (BENT_H5, {"charge": -1}),
    "H6": (H6, {}),
    "LiH": (LITHIUM_HYDRIDE, {}),
    "BH": ("B 0 0 0; H 0 0 1.23", {}),
    "BeH": ("Be 0 0 0; H 0 0 1.3426", {"spin": 1}),
    "H2O": (WATER, {}),
}
_RINGS = {"ring 5": (5, 2.0, (3, 2)), "ring 6": (6, 4.0, (3, 3)), "ring 6 doped": (6, 8.0, (2, 2))}
NAMES = (*_MOLECULES, *_RINGS)


@cache
def small_problem(name):
    """h1, eri and the electrons."""
    if name in _RINGS:
        sites, repulsion, nelec = _RINGS[name]
        return *hubbard_ring(sites, repulsion), nelec
    atom, state = _MOLECULES[name]
    mf = mean_field(atom, **state)
    return *integrals(mf), mf.mol.nelec

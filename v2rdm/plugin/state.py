"""Which state a solver's attributes ask for, and whether the method can find it."""

import sys
from typing import Any

import numpy as np

from ..model.errors import UnsupportedError
from ..model.hamiltonian import electron_counts, is_integer
from ..result import Result
from .fci.identity import SmallFci
from .fci.request import Request
from .fci.symmetry import Symmetry
from .system.point_group import PointGroup

ANY_IRREP = "any"


def refuse_other_states(solver: Any, hints: dict[str, Any]) -> None:
    if solver.nroots != 1 or hints.get("nroots") not in (None, 1) or hasattr(solver, "weights"):
        raise UnsupportedError(
            "v2RDM has no excited states (nroots): it finds the lowest state of each spin. "
            "To average over spins, use state_average_mix with one solver for each"
        )


def requested_irrep(wfnsym: Any, mf: Any, nelec: tuple[int, int]) -> Request | None:
    """That of `wfnsym`, or else of the SCF's `irrep_nelec` if that describes a state of this spin."""
    if wfnsym is not None:
        return None if wfnsym == ANY_IRREP else Request.of_wfnsym(wfnsym, PointGroup.of(mf.mol).name)
    if not getattr(mf, "irrep_nelec", None):
        return None
    electrons = _electrons_by_irrep(mf)
    if abs(sum(alpha - beta for alpha, beta in electrons.values())) != abs(nelec[0] - nelec[1]):
        return None
    return Request.of_determinant(electrons, mf.mol.groupname)


def confirm_irrep(wfnsym: Any, mf: Any, orbitals: np.ndarray, result: Result) -> None:
    """Refuse the result unless it has the irrep that was asked for. `orbitals` are those of its integrals."""
    if request := requested_irrep(wfnsym, mf, result.hamiltonian.nelec):
        group = PointGroup.of(mf.mol)
        if group.name != "C1":  # where every state has the one irrep
            request.confirm(result, group.symmetry_of(result.hamiltonian, mf.mol, orbitals))


def confirm_solver_irrep(solver: Any, hints: dict[str, Any], result: Result) -> None:
    """The same for an active-space solver, which knows the orbitals only by PySCF's labels."""
    wfnsym = solver.wfnsym if hints.get("wfnsym") in (None, ANY_IRREP) else hints["wfnsym"]
    if wfnsym == ANY_IRREP:
        return
    orbsym = solver.orbsym if hints.get("orbsym") is None else hints["orbsym"]
    if orbsym is None or len(orbsym) != result.hamiltonian.norb or not getattr(solver.mol, "symmetry", False):
        raise UnsupportedError(
            f"wfnsym = {wfnsym!r} needs the irreps of the active orbitals: "
            "build the molecule with symmetry=True, and give it to FCISolver"
        )
    group = solver.mol.groupname
    request = Request.of_wfnsym(wfnsym, group)
    if group != "C1":
        request.confirm(result, Symmetry.of_labels(result.hamiltonian, group, orbsym))


def confirm_isym(result: Result) -> None:
    """The same for an FCIDUMP's ISYM. The file names no point group, but D2h's labels multiply like any."""
    hamiltonian = result.hamiltonian
    if hamiltonian.irrep is None:
        return
    symmetry = Symmetry("D2h", np.eye(hamiltonian.norb), hamiltonian.orbsym)
    max_memory = result.settings["max_memory"]
    small = SmallFci(hamiltonian, result.active_rdms.spin_summed_one(), result.e_tot, symmetry, max_memory)
    if small.doubt() is not None:
        cause = "states of several irreps lie too close to tell which is the lowest"
    elif hamiltonian.irrep not in small.irreps:
        cause = f"the lowest state of this spin has ISYM={small.irreps[0] + 1}"
    else:
        return
    raise UnsupportedError(
        f"v2RDM cannot select the state with ISYM={hamiltonian.irrep + 1}: {cause}. "
        "For the lowest state of any irrep, set ISYM=1"
    )


def _electrons_by_irrep(mf: Any) -> dict[str, tuple[int, int]]:
    """`irrep_nelec` may name only some irreps, and the SCF fills the rest."""
    if not hasattr(mf, "get_irrep_nelec"):
        raise ValueError("irrep_nelec needs a molecule that was built with symmetry")
    asked = {name: electron_counts(count, sys.maxsize) for name, count in mf.irrep_nelec.items()}
    if sum(map(sum, asked.values())) == mf.mol.nelectron:
        return asked
    held = {name: electron_counts(count, sys.maxsize) for name, count in mf.get_irrep_nelec().items()}
    if any(sum(held.get(name, (0, 0))) != sum(counts) for name, counts in asked.items()):
        raise ValueError("the SCF's occupations do not follow irrep_nelec: run the SCF again")
    return held


def with_spin(nelec: Any, spin: int | None, norb: int) -> tuple[int, int]:
    """The alpha and beta electrons. A solver's `spin` overrides their difference."""
    counts = electron_counts(nelec, norb)
    if spin is None:
        return counts
    total = sum(counts)
    if not is_integer(spin) or (total + spin) % 2:
        raise ValueError(f"impossible electron count: {total} electrons cannot have spin 2S = {spin!r}")
    return electron_counts(((total + spin) // 2, (total - spin) // 2), norb)


def top_of_multiplet(alpha: int, beta: int, square: float | None, norb: int) -> tuple[int, int]:
    """The electrons of the member M_S = S of the multiplet with S(S+1) = `square`, or else S = |M_S|."""
    total = alpha + beta
    if square is None:
        return max(alpha, beta), min(alpha, beta)
    possible = range(abs(alpha - beta), min(total, 2 * norb - total) + 1, 2)
    for unpaired in possible:
        if abs(unpaired * (unpaired + 2) / 4 - square) < 1e-3:
            return (total + unpaired) // 2, (total - unpaired) // 2
    raise ValueError(
        f"fix_spin_ asks for ss = {square:g}, but nelecas = ({alpha}, {beta}) in {norb} orbitals allows "
        f"only S(S+1) = {', '.join(f'{n * (n + 2) / 4:g}' for n in possible)}"
    )

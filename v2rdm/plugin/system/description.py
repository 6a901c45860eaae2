"""The molecule as plain JSON values, and what the Hamiltonian holds that they do not."""

import json
from typing import Any

import numpy as np
from pyscf import gto, scf

from .atoms import distinct_labels, potential_of, shells_of
from .integrals import fitting_of


def describe(mf: Any, nelec: tuple[int, int]) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """Arguments of `gto.M`, and the rest by name. A model Hamiltonian has neither."""
    mol = mf.mol
    if not mol.natm:
        return None, {}
    symbols = distinct_labels(mol)
    molecule = {
        "symbols": symbols,
        "coordinates": mol.atom_coords(unit="Bohr"),
        # The parsed forms do not depend on a file, or on a library of basis sets.
        **{name: getattr(mol, f"_{name}", getattr(mol, name)) for name in ("basis", "ecp", "pseudo")},
        "charge": round(mol.atom_charges().sum()) - sum(nelec),
        "spin": nelec[0] - nelec[1],
        "cart": bool(mol.cart),
    }
    if (exponents := _nuclear_exponents(mol)).any():
        molecule["nucmod"] = {symbols[atom]: "G" for atom in np.flatnonzero(exponents)}
    is_relabelled = symbols != [mol.atom_symbol(atom) for atom in range(mol.natm)]
    if is_relabelled or not _has_same_functions(_rebuilt(_plain(molecule)), mol):
        molecule |= _as_built(mol, symbols)
    molecule = _plain(molecule)
    return molecule, _plain(_differences(mf, molecule))


def _as_built(mol: gto.Mole, labels: list[str]) -> dict[str, Any]:
    """The shells and potentials in use, which after a decontraction or a join are not those of the input."""
    atoms = list(enumerate(labels))
    with_potential = set(mol._ecpbas[:, gto.ATOM_OF])
    return {
        "basis": {label: shells for atom, label in atoms if (shells := shells_of(mol, atom))},
        "ecp": {label: potential_of(mol, atom) for atom, label in atoms if atom in with_potential},
    }


def _rebuilt(molecule: dict[str, Any]) -> gto.Mole | None:
    keywords = dict(molecule)
    atoms = list(zip(keywords.pop("symbols"), keywords.pop("coordinates"), strict=True))
    try:
        return gto.M(atom=atoms, unit="Bohr", verbose=0, dump_input=False, parse_arg=False, **keywords)
    except (RuntimeError, LookupError, ValueError, AssertionError):
        return None


def _has_same_functions(again: gto.Mole | None, mol: gto.Mole) -> bool:
    return again is not None and _same(*(each.intor_symmetric("int1e_ovlp") for each in (again, mol)))


def _differences(mf: Any, molecule: dict[str, Any]) -> dict[str, Any]:
    """Found by building the molecule again, so that no way of changing the integrals goes unnoticed."""
    mol, again = mf.mol, _rebuilt(molecule)
    if again is None or not _same(again.intor_symmetric("int1e_ovlp"), mf.get_ovlp()):
        return {"basis": True}
    missing: dict[str, Any] = {}
    if not _same(exponents := _nuclear_exponents(mol), _nuclear_exponents(again)):
        missing["nuclear_exponents"] = exponents
        for atom, exponent in enumerate(exponents):
            again.set_nuc_mod(atom, exponent)
    if mol.omega:
        missing["omega"] = again.omega = mol.omega
    if not _same(scf.hf.get_hcore(again), mf.get_hcore()):
        causes = {"with_x2c": "x2c", "mm_mol": "point charges"}
        known = [cause for name, cause in causes.items() if getattr(mf, name, None) is not None]
        missing["core_hamiltonian"] = ", ".join(known) or "get_hcore was changed"
    if not _same(again.energy_nuc(), mf.energy_nuc()):
        missing["nuclear_energy"] = mf.energy_nuc()
    if (fitting := fitting_of(mf)) is not None:
        missing["density_fitting"] = fitting.auxbasis if isinstance(fitting.auxbasis, str) else True
    elif mf._eri is not None and not _same_repulsion(mf._eri, again):
        missing["two_electron_integrals"] = "mf._eri was changed"
    return missing


def _same_repulsion(eri: Any, mol: gto.Mole) -> bool:
    density = np.random.default_rng(0).standard_normal((mol.nao,) * 2)
    density += density.T
    stored = scf.hf.dot_eri_dm(np.real(eri).reshape(-1), density, hermi=1, with_k=False)[0]
    return _same(stored, scf.hf.get_jk(mol, density, with_k=False)[0])


def _nuclear_exponents(mol: gto.Mole) -> np.ndarray:
    """Zero for a point charge. They are read where libcint reads them, as `nucmod` misses `set_nuc_mod`."""
    return mol._env[mol._atm[:, gto.PTR_ZETA]]


def _same(first: Any, second: Any) -> bool:
    return np.shape(first)[-1:] == np.shape(second)[-1:] and np.allclose(first, second, rtol=1e-11, atol=1e-9)


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(values, default=lambda array: array.tolist()))

"""<S_A·S_B> between parts of a system, from the spin-summed RDMs.

With A and B the projectors on two sets of orbitals, D the 1-RDM and Λ the cumulant of the 2-RDM,

    <S_A·S_B> = ¾ tr(ABD) − ⅜ tr(ADBD) − Σ A_pq B_rs (¼ Λ_pqrs + ½ Λ_psrq).

Λ vanishes outside the active orbitals, so the 2-RDM of all orbitals is never formed.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf import gto
from scipy.linalg import block_diag

from ..model.errors import UnsupportedError
from ..model.hamiltonian import is_integer
from .response.single_state import unmixed
from .source.state import State, as_state


def spin_correlations(result: Any, groups: Iterable[Iterable[int]] | str = "atoms") -> np.ndarray:
    """The spin correlations of groups of orbitals.

    Args:
        result: A `Result`, or a finished CASSCF or CASCI.
        groups: Lists of orbitals of `result.rdm1`, or of a CASSCF's `mo_coeff`. With `"atoms"`, each atom's
            group is its Löwdin-orthogonalised basis functions.

    Returns:
        The matrix of `<S_A·S_B>`, in units of ħ². If the groups divide up all the orbitals, it sums to
            S(S+1).
    """
    return correlations_of(as_state(result, "spin_correlations"), groups)


def correlations_of(state: State, groups: Any) -> np.ndarray:
    if isinstance(groups, str) and groups == "atoms":
        parts = _atomic_parts(state)
    else:
        unit = np.eye(state.embedding.orbital_count)
        parts = [unit[group] for group in checked_groups(groups, len(unit))]
    state = unmixed(state, "spin_correlations")
    one = state.one
    active = state.embedding.active
    products = np.multiply.outer(one, one)
    cumulant = state.two - products + products.transpose(0, 3, 2, 1) / 2
    kernel = (cumulant / 4 + cumulant.transpose(0, 3, 2, 1) / 2).reshape(one.size, -1)
    projectors = np.array([(part[:, active].T @ part[:, active]).ravel() for part in parts])

    rows = np.vstack(parts)
    membership = np.repeat(np.eye(len(parts)), [len(part) for part in parts], axis=1)
    overlap, density = rows @ rows.T, rows @ state.embedding.one(one, occupation=2) @ rows.T
    mean_field = membership @ (0.75 * overlap * density - 0.375 * density**2) @ membership.T
    return mean_field - projectors @ kernel @ projectors.T


def checked_groups(groups: Any, orbital_count: int) -> list[list[int]]:
    """The groups as lists of indices. Negative ones count from the end."""
    listed = list(groups) if _is_list(groups) else []
    if not listed or not all(map(_is_list, listed)):
        raise ValueError(
            f'groups must be "atoms" or lists of orbital indices, like [[0, 1], [2]], not {groups!r}'
        )
    checked = []
    for group in map(list, listed):
        for index in group:
            if not is_integer(index) or not -orbital_count <= index < orbital_count:
                raise ValueError(
                    f"groups names orbital {index!r}, but the orbitals are 0 to {orbital_count - 1}"
                )
        checked.append([int(index) % orbital_count for index in group])
        if len(set(checked[-1])) < len(group):
            raise ValueError(f"the group {checked[-1]} names an orbital twice")
    return checked


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | dict)


def _atomic_parts(state: State) -> list[np.ndarray]:
    """For each atom, the overlaps of its orthogonalised functions with the orbitals."""
    mol = state.molecule()
    if mol is None:
        raise UnsupportedError(
            'groups="atoms" needs a molecule and its basis set, and this calculation records none '
            "that fits its orbitals. Give lists of orbital indices"
        )
    overlap, orbitals = mol.intor_symmetric("int1e_ovlp"), np.asarray(state.mo_coeff)
    if mol.cart:  # Löwdin's functions turn with the molecule only if those of each shell are orthonormal
        shells = [overlap[a:b, a:b] for a, b in pairwise(_contraction_starts(mol))]
        inverse = block_diag(*(_power(shell, -0.5) for shell in shells))
        overlap, orbitals = inverse @ overlap @ inverse, np.linalg.solve(inverse, orbitals)
    rows = _power(overlap, 0.5) @ orbitals
    owners = np.repeat(mol._bas[:, gto.ATOM_OF], np.diff(mol.ao_loc))
    return [rows[owners == atom] for atom in range(mol.natm)]


def _contraction_starts(mol: gto.Mole) -> np.ndarray:
    """Where each contraction's Cartesian components begin, and the last ones end."""
    sizes = [mol.bas_len_cart(shell) for shell in range(mol.nbas) for _ in range(mol.bas_nctr(shell))]
    return np.cumsum([0, *sizes])


def _power(overlap: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(overlap)
    return vectors * values.clip(0) ** exponent @ vectors.T

"""The `frozen` argument, read as PySCF's CCSD reads it."""

from collections.abc import Collection, Sequence

import numpy as np

from ...model.hamiltonian import is_integer
from ...model.rdms import Embedding

Frozen = int | Sequence[int] | np.ndarray | None
_SMEARING = 0.05  # how far the occupation of a frozen orbital may lie from 2 or 0


def frozen_indices(frozen: Frozen, orbital_count: int) -> list[int]:
    """A count means the first orbitals. Negative indices in a list count from the end."""
    if frozen is None:
        return []
    if isinstance(frozen, int | np.integer) and not isinstance(frozen, bool) and frozen >= 0:
        indices = list(range(min(frozen, orbital_count)))
    elif isinstance(frozen, Collection) and not isinstance(frozen, str) and all(map(is_integer, frozen)):
        indices = [int(index) for index in frozen]
    else:
        raise ValueError(
            f"frozen must be a number of orbitals or one list of orbital indices, not {frozen!r}"
        )
    for index in indices:
        if not -orbital_count <= index < orbital_count:
            raise ValueError(f"frozen names orbital {index}, but the orbitals are 0 to {orbital_count - 1}")
    indices = sorted({index % orbital_count for index in indices})
    if len(indices) == orbital_count:
        raise ValueError(f"frozen={frozen!r} leaves none of the {orbital_count} orbitals to correlate")
    return indices


def split_orbitals(
    frozen: Frozen, mo_occ: np.ndarray, nelec: tuple[int, int]
) -> tuple[Embedding, tuple[int, int]]:
    """Which orbitals stay doubly occupied or empty, and the electrons left for the rest."""
    indices = frozen_indices(frozen, len(mo_occ))
    occupied = [index for index in indices if mo_occ[index] > 2 - _SMEARING]
    empty = [index for index in indices if mo_occ[index] < _SMEARING]
    if partial := sorted(set(indices) - {*occupied, *empty}):
        raise ValueError(
            f"frozen includes orbital {partial[0]}, whose occupation is {mo_occ[partial[0]]:g}. "
            "Only doubly occupied and empty orbitals can be frozen"
        )
    if isinstance(frozen, int | np.integer) and empty:
        raise ValueError(f"frozen={frozen} is more than the {len(occupied)} doubly occupied orbitals")
    return Embedding(len(mo_occ), occupied, empty), (nelec[0] - len(occupied), nelec[1] - len(occupied))

"""The spin-summed 3-RDM, `[p,q,r,s,t,u] = <p† r† t† u s q>`, by its independent elements."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from .errors import UnsupportedError
from .hamiltonian import transform
from .rdms import Embedding

NO_THREE_RDM = (
    "these conditions have no 3-RDM: only 3POS and its parts D3, Q3, E3 and F3 keep one as variables"
)


def independent_indices(labels: np.ndarray) -> np.ndarray:
    """The p, q, r, s, t, u of each element, as rows, in ascending order.

    Of the elements that exchanging electrons or transposing relates, the first one stands for all. Those
    that the labels forbid are left out.
    """
    norb = len(labels)
    pairs, irrep = np.arange(norb**2), (labels[:, None] ^ labels).ravel()
    transposed, parts = pairs.reshape(norb, norb).T.ravel(), []
    for first in pairs:
        later = pairs[first:]
        allowed = (later[:, None] <= later) & (irrep[later, None] ^ irrep[later] == irrep[first])
        triples = np.column_stack([np.full(allowed.sum(), first), first + np.argwhere(allowed)])
        places = [own @ [norb**4, norb**2, 1] for own in (triples, np.sort(transposed[triples], axis=1))]
        parts.append(np.dstack(np.divmod(triples[places[0] <= places[1]], norb)).reshape(-1, 6))
    return np.concatenate(parts).astype(np.uint8)


@dataclass(frozen=True)
class ThreeRdm:
    orbitals: np.ndarray  # those of the elements, as columns in the correlated orbitals
    labels: np.ndarray  # their irreps
    elements: np.ndarray  # in the order of `independent_indices`

    def rotated(self, matrix: np.ndarray) -> "ThreeRdm":
        """The same state in the orbitals that are the columns of `matrix`."""
        return replace(self, orbitals=matrix.T @ self.orbitals)

    def whole(self) -> np.ndarray:
        tensor, pairs = np.zeros((len(self.labels),) * 6), independent_indices(self.labels).reshape(-1, 3, 2)
        for order in permutations(range(3)):
            for direction in (1, -1):
                tensor[tuple(pairs[:, order, ::direction].reshape(-1, 6).T)] = self.elements
        return transform(tensor, self.orbitals.T)

    def embedded(self, embedding: Embedding, rdm2: np.ndarray) -> np.ndarray:
        """Over all orbitals, from their 2-RDM. A frozen electron's creator can only be contracted."""
        if len(self.labels) == embedding.orbital_count:
            return self.whole()
        tensor = np.zeros((embedding.orbital_count,) * 6)
        tensor[np.ix_(*[embedding.active] * 6)] = self.whole()
        for core in embedding.occupied:
            part = np.zeros(tensor.shape[:5])
            part[..., core] = 2 * rdm2
            part[:, :, :, core] -= rdm2
            part[:, core] -= rdm2.transpose(0, 2, 3, 1)
            tensor[:, :, :, :, core] = part
            tensor[:, :, core] = part.transpose(0, 1, 4, 2, 3)
            tensor[core] = part.transpose(4, 0, 1, 2, 3)
        return tensor


def required(three: ThreeRdm | None) -> ThreeRdm:
    if three is None:
        raise UnsupportedError(NO_THREE_RDM)
    return three

"""Abelian symmetry, read from the integrals alone.

Changing the signs of a set of orbitals is a symmetry if every non-zero integral has an even number of its
indices in the set. Such sets form the null space of a matrix over GF(2), and each vector of a basis of
that space is one bit of the labels. Labels found this way are true by construction.
"""

import numpy as np

from ..model.hamiltonian import LABEL_BITS, Hamiltonian


def labels_from_zeros(hamiltonian: Hamiltonian, zero: float) -> np.ndarray:
    """The finest labels that forbid no integral larger than `zero`."""
    norb = hamiltonian.norb
    rows, columns = np.tril_indices(norb)
    coupled = np.abs(hamiltonian.eri[rows, columns][:, rows, columns]) > zero
    coupled[:, 0] |= np.abs(hamiltonian.h1[rows, columns]) > zero  # pair 0 is (0, 0), totally symmetric
    # Every orbital starts with a bit of its own, and each forbidden integral eliminates one bit.
    labels = np.array([1 << orbital for orbital in range(norb)], dtype=np.int64 if norb < 64 else object)
    kinds = np.unique(labels[rows] ^ labels[columns], return_inverse=True)[1].astype(np.int32)
    # Labels only merge, so integrals that are allowed stay so.
    for start in range(0, len(rows), norb):
        chunk = slice(start, start + norb)
        while (forbidden := coupled[chunk] & (kinds[chunk, None] != kinds)).any():
            first, second = np.unravel_index(forbidden.argmax(), forbidden.shape)
            products = labels[rows] ^ labels[columns]
            relation = products[start + first] ^ products[second]
            labels[(labels & (relation & -relation)) != 0] ^= relation
            kinds = np.unique(labels[rows] ^ labels[columns], return_inverse=True)[1].astype(np.int32)
    return standard_labels(labels)


def standard_labels(labels: np.ndarray) -> np.ndarray:
    """Equivalent labels that start from 0 and take up bits in order of appearance."""
    basis: list[tuple[int, int]] = []
    renamed = []
    for label in labels:
        remainder, name = int(label) ^ int(labels[0]), 0
        for vector, vector_name in basis:
            if remainder ^ vector < remainder:
                remainder, name = remainder ^ vector, name ^ vector_name
        if remainder:
            bit = 1 << len(basis)
            basis.append((remainder, name ^ bit))
            name = bit
        renamed.append(name % 2**LABEL_BITS)  # dropping bits leaves a subgroup
    return np.array(renamed)


def allowed_quartets(labels: np.ndarray) -> int:
    """How many two-electron integrals the labels allow: the fewer, the smaller the SDP."""
    return int((np.unique(labels[:, None] ^ labels, return_counts=True)[1] ** 2).sum())

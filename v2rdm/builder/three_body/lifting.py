"""The multipliers of weaker conditions, as those of the three-body conditions that imply them.

An anticommutator is a sum of two squares: T1's O†O + O O† is one of D3 and one of Q3, and T2′'s is one of E3
and one of F3. E3 has no rows a, but Σₖ k†k a is (N − 1) a in a state of N electrons.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from ...sdp.cone import Cone, pack
from ..algebra.basis import Basis, canonical_rows
from ..algebra.conditions import FAMILIES, can_be_operator
from ..algebra.operators import Pattern
from ..expansion import BlockLabel, Expansion

Factors = Mapping[BlockLabel, np.ndarray]  # the R of X = R Rᵀ


def lifted(
    expansion: Expansion,
    labels: Sequence[BlockLabel],
    cone: Cone,
    null: sparse.csr_array,
    electrons: int,
    weaker: Factors,
) -> np.ndarray:
    """The packed X of the blocks, with no part along their null vectors, which would only lower the bound."""
    factors = {label: [factor] for label, factor in weaker.items() if label in labels}
    wanted = {label.family for label in labels}
    for label, factor in weaker.items():
        if can_be_operator(label.family) and label not in labels:
            for family, monomials, coefficients in _squares(expansion, electrons, label, factor):
                if family in wanted and coefficients.size:
                    basis = expansion.basis(FAMILIES[family].patterns[0])
                    sector, rows = _in_basis(basis, monomials, coefficients)
                    target = BlockLabel(family, sector)
                    if target in labels:
                        factors.setdefault(target, []).append(rows)
    x = np.zeros(cone.length)
    for label, parts in factors.items():
        block = labels.index(label)
        root = np.hstack(parts)
        vectors = null[cone.rows(block)]
        root -= vectors @ (vectors.T @ root)
        x[cone.span(block)] = pack(root @ root.T)
    return x


def _squares(
    expansion: Expansion, electrons: int, label: BlockLabel, factor: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each square's family, the spin-orbitals of its monomials, and their coefficients."""
    cubic, *linear = map(expansion.basis, FAMILIES[label.family].patterns)
    plain, adjoint = ("D3", "Q3") if cubic.pattern == Pattern(0, 3) else ("E3", "F3")
    monomials, rows = cubic.in_monomials(label.sector)
    coefficients = rows.T @ factor[: rows.shape[0]]
    yield adjoint, monomials[:, ::-1], coefficients
    if linear and label.sector in linear[0].sizes and electrons > 1:
        singles, single_rows = linear[0].in_monomials(label.sector)
        k, single = np.indices((cubic.spin_orbitals, len(singles))).reshape(2, -1)
        monomials = np.vstack([monomials, np.column_stack([k, k, singles[single, 0]])])
        more = single_rows.T @ factor[rows.shape[0] :] / (electrons - 1)
        coefficients = np.vstack([coefficients, more[single]])
    yield plain, monomials, coefficients


def _in_basis(basis: Basis, monomials: np.ndarray, coefficients: np.ndarray) -> tuple[int, np.ndarray]:
    """The sector of some operators, and their rows in it. Any member of a multiplet stands for it."""
    terms = canonical_rows(basis.pattern, monomials[:, None], np.ones(1), basis.spin_orbitals)
    overlaps = sparse.csr_array(basis.coefficients @ terms.T) @ coefficients
    largest = np.abs(overlaps).max(axis=1).argmax()
    members = (basis.sector == basis.sector[largest]) & (basis.depth == basis.depth[largest])
    return int(basis.sector[largest]), overlaps[members]

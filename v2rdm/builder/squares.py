"""The multipliers of a lower bound, as operators: the terms of a certificate.

Each column of a factor R of X = R Rᵀ is an operator whose square is a part of H. What the squares leave of b
is a sum of the equalities, whose multipliers are found here by least squares.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import lsqr

from ..sdp.backend.tiles import transposed_product
from ..sdp.solution import Multiplier
from .algebra.conditions import FAMILIES, can_be_operator, is_three_body
from .blocks import Blocks
from .equalities import central_point, vanishing_products
from .expansion import BlockLabel, Expansion
from .null_spaces import null_vectors, product_rows, sparse_matrix
from .structure import Structure, make_variables

# A pivot below this share of X's largest entry is noise.
_ROUNDING = 5e-15
# If the equalities leave more than this share of the residual, squares of null vectors take it up.
_UNEXPLAINED = 1e-11


class Part(NamedTuple):
    """Monomials of one pattern, and their coefficients in each of some operators."""

    creators: np.ndarray
    annihilators: np.ndarray
    coefficients: np.ndarray


class Term(NamedTuple):
    kind: str  # "squares", "anticommutators", or one of the `CONSTRAINTS`
    parts: list[Part]


@dataclass(frozen=True)
class Squares:
    """Small enough for every result to keep. The terms are made when they are asked for."""

    orbsym: np.ndarray
    nelec: tuple[int, int]
    spin_adapted: bool
    factors: dict[BlockLabel, np.ndarray]
    residual: np.ndarray  # b − Aᵀ X

    @classmethod
    def of(cls, structure: Structure, b: np.ndarray, multiplier: Multiplier) -> "Squares":
        """All ranks call this, and rank 0 gets all factors."""
        division = structure.division
        cone = structure.blocks.cone
        variables = structure.variables
        local = {label: _factor(cone.matrix(multiplier.x, i)) for i, label in enumerate(division.stored)}
        local |= dict(zip(division.operators, multiplier.factors, strict=False))
        residual = b - division.comm.sum(transposed_product(structure.a, multiplier.x) + multiplier.adjoint)
        factors = {label: r for share in division.comm.collect_on_first(local) for label, r in share.items()}
        return cls(variables.orbsym, structure.nelec, variables.spin_adapted, factors, residual)

    def terms(self) -> Iterator[Term]:
        three_body = any(is_three_body(label.family) for label in self.factors)
        variables = make_variables(self.orbsym, self.spin_adapted, three_body)
        expansion = Expansion(variables, self.orbsym)
        products = list(vanishing_products(variables, self.nelec))
        rows = sparse.csr_array(sparse.vstack([product.rows for product in products], "csr"))
        factors = list(self.factors.items())
        weights = _combination(rows[:, :-1], self.residual)
        unexplained = self.residual - weights @ rows[:, :-1]
        if np.linalg.norm(unexplained) > _UNEXPLAINED * np.linalg.norm(self.residual):
            more, residual = self._null_squares(expansion, rows)
            factors = factors + more
            weights = _combination(rows[:, :-1], residual)
        for label, factor in factors:
            if factor.size:
                kind = "anticommutators" if FAMILIES[label.family].anticommutes else "squares"
                yield Term(kind, list(_parts(expansion, label, factor)))
        edges = np.cumsum([len(product.creators) for product in products])
        for product, multipliers in zip(products, np.split(weights, edges[:-1]), strict=True):
            used = np.flatnonzero(multipliers)
            if len(used):
                part = Part(product.creators[used], product.annihilators[used], multipliers[used, None])
                yield Term(product.constraint, [part])

    def _null_squares(self, expansion: Expansion, equalities: sparse.csr_array) -> tuple[list, np.ndarray]:
        """With few electrons or holes of a spin, the solver also has the equalities Vᵀ M V = 0.

        The others fix the sum of their traces, so any multipliers can be shifted until they are squares.
        """
        stored = dict.fromkeys(label.family for label in self.factors if not can_be_operator(label.family))
        blocks = Blocks(expansion, expansion.block_sizes(list(stored)), list(filter(is_three_body, stored)))
        a, c = blocks.affine_map()
        cone = blocks.cone
        centre = central_point(expansion.variables, self.nelec, equalities)
        vectors = null_vectors(sparse_matrix(cone, a @ centre + c))
        nulls = []
        rows = [equalities[:, :-1]]
        for block, label in enumerate(blocks.labels):
            local = vectors[cone.rows(block)]
            if local.nnz:
                local = local[:, np.unique(local.indices)]
                nulls.append((label, local))
                on_left = sparse.kron(local.T, sparse.eye_array(local.shape[1]), "csr")
                rows.append(on_left @ product_rows(local) @ a[cone.span(block)].tocsr())
        weights = _combination(sparse.csr_array(sparse.vstack(rows)), self.residual)
        parts = np.split(weights, np.cumsum([part.shape[0] for part in rows])[:-1])[1:]
        matrices = [part.reshape(local.shape[1], -1) for part, (_, local) in zip(parts, nulls, strict=True)]
        spectra = [np.linalg.eigh((matrix + matrix.T) / 2) for matrix in matrices]
        shift = min((values[0] for values, _ in spectra), default=0.0)
        squares = []
        residual = self.residual.copy()
        for (label, local), (values, modes), null_rows in zip(nulls, spectra, rows[1:], strict=True):
            root = modes * np.sqrt(values - shift)
            squares.append((label, local @ root))
            residual -= (root @ root.T).ravel() @ null_rows
        return squares, residual


def _factor(x: np.ndarray) -> np.ndarray:
    triangle, pivots, rank, _ = dpstrf(x, tol=_ROUNDING * x.max(), lower=True)
    return np.tril(triangle[:, :rank])[np.argsort(pivots)]


def _combination(rows: sparse.csr_array, target: np.ndarray) -> np.ndarray:
    """The least weights whose sum of the rows comes nearest to the target."""
    weights = np.zeros(rows.shape[0])
    for _ in range(2):  # the second pass removes what the first one's rounding leaves
        weights += lsqr(rows.T, target - weights @ rows, atol=1e-10, btol=1e-10, iter_lim=2000)[0]
    return weights


def _parts(expansion: Expansion, label: BlockLabel, factor: np.ndarray) -> Iterator[Part]:
    for pattern in FAMILIES[label.family].patterns:
        basis = expansion.basis(pattern)
        if size := basis.sizes.get(label.sector, 0):
            monomials, rows = basis.in_monomials(label.sector)
            creators, annihilators = np.split(monomials, [pattern.creators], axis=1)
            yield Part(creators, annihilators, rows.T @ factor[:size])
            factor = factor[size:]

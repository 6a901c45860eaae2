"""Check the lower bound of a v2rdm result, from its integrals and its certificate alone.

    python checker.py result.h5

This file needs only NumPy and h5py, and may be copied anywhere. Whatever operators O, Λ and Y it is given,

    H = Σ O†O + Σ (O†O + C C†) + Λα (Nα − nα) + Λβ (Nβ − nβ) + Y S₊ + Δ

defines a remainder Δ, with C the cubic part of O. In a state with these electrons and S = M_S, the squares
are not negative and the next three terms vanish. So the least value of Δ bounds the energy from below.
Spin-orbital 2p is orbital p with spin α, and 2p + 1 with spin β.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from itertools import combinations, product
from math import comb, isqrt, prod
from typing import Any, NamedTuple

import h5py
import numpy as np

EPS = float(np.finfo(float).eps)
# σ and τ of Σₖ k†_σ k_τ
CONSTRAINTS = {"alpha": (0, 0), "beta": (1, 1), "raising": (0, 1), "lowering": (1, 0)}
CHUNK = 2_000_000  # entries that are handled at once


class Operator(NamedTuple):
    """Each column of `coefficients` is a sum of monomials: creators, then annihilators, in this order."""

    creators: np.ndarray  # monomial × its spin-orbitals
    annihilators: np.ndarray
    coefficients: np.ndarray

    def adjoint(self) -> "Operator":
        return Operator(self.annihilators[:, ::-1], self.creators[:, ::-1], self.coefficients)


def require_memory(numbers: float, limit: float) -> None:
    if 8e-6 * numbers > limit:
        raise MemoryError(f"the check needs {8e-6 * numbers:,.0f} MB, and the limit is {limit:,.0f} MB")


def read(data: Mapping[str, Any], name: str, shape: tuple, limit: float, kinds: str = "fiu") -> np.ndarray:
    """An array of finite numbers. In the shape, a range stands for any of its lengths."""
    found = getattr(data.get(name), "shape", None)
    if found is None or data[name].dtype.kind not in kinds:
        raise ValueError(f"{name} is missing, or holds no numbers of the right type")
    allowed = [size if isinstance(size, range) else [size] for size in shape]
    if len(found) != len(shape) or any(size not in own for size, own in zip(found, allowed, strict=True)):
        raise ValueError(f"{name} has the wrong shape, {found}")
    require_memory(4 * max(prod(found), prod(getattr(data[name], "chunks", None) or ())), limit)
    values = np.asarray(data[name][()], dtype=float if "f" in kinds else np.int64)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds a NaN or an infinity")
    return values


def read_operator(data: Mapping[str, Any], name: str, modes: int, limit: float) -> Operator:
    creators = read(data, f"{name}/creators", (range(modes**4 + 1), range(4)), limit, "iu")
    annihilators = read(data, f"{name}/annihilators", (len(creators), range(4)), limit, "iu")
    coefficients = read(data, f"{name}/coefficients", (len(creators), range(4 * modes**3 + 9)), limit)
    monomials = np.hstack([creators, annihilators])
    ascend = all((np.diff(part) > 0).all() for part in (creators, annihilators))
    if not (ascend and ((monomials >= 0) & (monomials < modes)).all()):
        raise ValueError(f"{name} has spin-orbitals that are out of range or do not ascend")
    if len({*map(bytes, monomials)}) < len(monomials):
        raise ValueError(f"{name} repeats a monomial")
    return Operator(creators, annihilators, coefficients)


@cache
def spin_blocks(modes: int, rank: int) -> tuple[np.ndarray, ...]:
    """The ascending sets, each one's block, which is its count of β, its row there, and the blocks' sizes."""
    ordered = sorted(combinations(range(modes), rank), key=lambda subset: subset[::-1])
    subsets = np.array(ordered, dtype=np.int64).reshape(len(ordered), rank)
    is_in = (subsets % 2).sum(axis=1)[:, None] == np.arange(rank + 1)
    return subsets, is_in.argmax(axis=1), is_in.cumsum(axis=0)[is_in] - 1, is_in.sum(axis=0)


class Remainder:
    """Σₖ Σ terms[k][I, J] i₁†…iₖ† jₖ…j₁ over ascending I and J, and a bound on the energy of its rounding."""

    def __init__(self, modes: int, nelec: tuple[int, int], limit: float) -> None:
        self.modes, self.nelec, self.limit = modes, nelec, limit
        self.terms: dict[int, np.ndarray] = {}
        self.error, self.size, self.additions = 0.0, 0.0, 0
        self.binomials = np.array([[comb(n, k + 1) for n in range(modes)] for k in range(3)])

    def add(self, rank: int, i: Any, j: Any, values: Any) -> None:
        """A term is held as its spin blocks, one after the other. The rest changes M_S, and has no energy."""
        _, block, row, sizes = spin_blocks(self.modes, rank)
        if rank not in self.terms:
            require_memory(5 * sizes @ sizes, self.limit)
            self.terms[rank] = np.zeros(sizes @ sizes, np.longdouble)
        first = np.cumsum([0, *sizes**2])[block[i]] + row[i] * sizes[block[i]]
        places, values, kept = np.broadcast_arrays(first + row[j], values, block[i] == block[j])
        np.add.at(self.terms[rank], places[kept], values[kept].astype(np.longdouble))

    def place(self, *indices: np.ndarray) -> tuple[Any, Any]:
        """Where these spin-orbitals stand among the ascending sets, and the sign of sorting them, or 0."""
        sign = reduce(np.multiply, (np.sign(b - a) for a, b in combinations(indices, 2)), 1)
        places = (self.binomials[sum(own > other for other in indices), own] for own in indices)
        return sum(places) * abs(sign), sign

    def add_hamiltonian(self, h1: np.ndarray, eri: np.ndarray, ecore: float, orbitals: np.ndarray) -> None:
        """In the orthonormal orbitals that these columns give by Gram and Schmidt."""
        basis, triangle = np.linalg.qr(orbitals)
        basis *= np.where(triangle.diagonal() < 0, -1, 1)
        norb, electrons = len(basis), sum(self.nelec)
        # For each index: the distance from an orthogonal matrix, and the rounding of one product.
        skew = np.linalg.norm(basis.T @ basis - np.eye(norb), 2)
        off = skew + EPS / 2 * (norb * np.linalg.norm(abs(basis), 2) + 8)
        size = np.linalg.norm(h1) * (2 * electrons) ** 0.5 + 2 * np.linalg.norm(eri) * comb(electrons, 2)
        self.error, self.size = self.error + float(2 * off * size), self.size + float(abs(ecore) + 2 * size)
        eri = (eri + eri.transpose(2, 3, 0, 1)) / 2
        for _ in range(4):
            eri = np.tensordot(eri, basis, (0, 0))
        self.add(0, [0], [0], ecore)
        modes = np.arange(self.modes)
        self.add(1, modes[:, None], modes, np.kron(basis.T @ h1 @ basis, np.eye(2)))
        k, n = spin_blocks(self.modes, 2)[0].T
        for (row, (i, j)), (sign, a, b) in product(enumerate(np.c_[k, n]), ((1, k, n), (-1, n, k))):
            values = eri[i // 2, :, j // 2][a // 2, b // 2] * ((a % 2 == i % 2) & (b % 2 == j % 2))
            self.add(2, row, np.arange(len(k)), sign * values)

    def split(self, operator: Operator, count: int) -> tuple[np.ndarray, ...]:
        """Each way to move `count` creators to the front: which, what remains, the sign, and the monomial."""
        creators, rows, ways = operator.creators, np.arange(len(operator.creators)), []
        for chosen in combinations(range(creators.shape[1]), count):
            place, sign = self.place(*creators[:, list(chosen)].T)
            rest = np.hstack([np.delete(creators, list(chosen), axis=1), operator.annihilators])
            sign = sign * (-1) ** (sum(chosen) - comb(count, 2))
            ways.append((place + 0 * rows, rest, sign + 0 * rows, rows))
        spectators, rest, sign, rows = map(np.concatenate, zip(*ways, strict=True))
        return spectators, rest, rest @ self.modes ** np.arange(rest.shape[1]), sign, rows

    def factor(
        self, operator: Operator, split: tuple, spectators: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What remains beside these spectators, and its coefficients for each spectator and column."""
        chosen = np.isin(split[0], spectators)
        own, rest, name, sign, rows = (part[chosen] for part in split)
        _, first, row = np.unique(name, return_index=True, return_inverse=True)
        shape = len(first), len(spectators), operator.coefficients.shape[1]
        require_memory(3 * prod(shape), self.limit)
        factor = np.zeros(shape)
        factor[row, np.searchsorted(spectators, own)] = sign[:, None] * operator.coefficients[rows]
        return rest[first], factor.reshape(len(first), prod(shape[1:]))

    def subtract_product(self, left: Operator, right: Operator, least_contracted: int = 0) -> None:
        """Σ over the columns of left† right, by Wick's theorem: only creators can be contracted."""
        (made, taken), (made_right, taken_right) = (
            [own[0].shape[1], own[1].shape[1]] for own in (left, right)
        )
        for count in range(least_contracted, min(made, made_right) + 1):
            rank = taken + made_right - count
            if made - taken != made_right - taken_right or rank > sum(self.nelec):
                continue  # no state of these electrons gives it an energy
            splits = self.split(left, count), self.split(right, count)
            for spectators in alike_spectators(splits[0][0], splits[0][2]):
                rows, first = self.factor(left, splits[0], spectators)
                columns, second = self.factor(right, splits[1], spectators)
                # Sums are taken in two levels, which keeps the worst rounding error small.
                length, step = isqrt(first.shape[1]) + 16, CHUNK // (len(columns) + 1) + 1
                pieces = [slice(start, start + length) for start in range(0, first.shape[1], length)]
                for own in (slice(start, start + step) for start in range(0, len(rows), step)):
                    core = sum(first[own, piece] @ second[:, piece].T for piece in pieces)
                    c, a = np.split(rows[own].T[:, :, None], [made - count])
                    c_right, a_right = np.split(columns.T, [made_right - count])
                    (i, sign), (j, other) = self.place(*a[::-1], *c_right), self.place(*a_right[::-1], *c)
                    self.add(rank, i, j, -((-1) ** (len(c) * len(c_right))) * sign * other * core)
                # At most nine entries of a core meet in one of the term.
                size = 3 * comb(sum(self.nelec), rank) * float(np.linalg.norm(first) * np.linalg.norm(second))
                self.error += EPS / 2 * (min(length, first.shape[1]) + len(pieces)) * size
                self.size, self.additions = self.size + size, self.additions + 9

    def flipped(self, matrix: np.ndarray, rank: int, betas: int, spin: int) -> np.ndarray:
        """S₊ for spin 1, or S₋ for spin 0, times a matrix that has the rows of one spin block."""
        subsets, block, row, sizes = spin_blocks(self.modes, rank)
        own, total = subsets[block == betas], np.zeros((sizes[betas + 1 - 2 * spin], matrix.shape[1]))
        for position in range(rank):
            place, sign = self.place(*(own ^ (np.arange(rank) == position)).T)  # a flip keeps the order
            for source in np.flatnonzero(sign * (own[:, position] % 2 == spin)):
                total[row[place[source]]] += matrix[source]
        return total

    def least_value(self) -> float:
        """Each spin block of each term is at least its lowest eigenvalue times its count of electron sets."""
        (alpha, beta), least, flipped = self.nelec, 0.0, self.flipped
        error = self.error + float(np.finfo(np.longdouble).eps) * (self.additions + 2) * self.size
        for rank in sorted(self.terms):
            term, sizes = self.terms.pop(rank).astype(float), spin_blocks(self.modes, rank)[3]
            parts = zip(np.split(term, np.cumsum(sizes**2)), sizes, strict=False)
            blocks, rounding = [part.reshape(size, size) for part, size in parts], EPS * np.linalg.norm(term)
            # [S₋, [S₊, Δ]] vanishes in a singlet. Taking these multiples away averages over spin rotations.
            for spin in range(1, rank + 1 if alpha == beta else 0):
                rounding += 4 * rank * EPS * (1 + 4 * rank**2 / (spin**2 + spin)) * np.linalg.norm(term)
                raised = [flipped(blocks[b + 1], rank, b + 1, 1) for b in range(rank)]
                raised = [raised.pop(0) - flipped(blocks[b].T, rank, b, 0).T for b in range(rank)]
                for b in range(rank):
                    own = raised.pop(0) / (spin**2 + spin)
                    blocks[b + 1] -= flipped(own, rank, b, 0)
                    blocks[b] += flipped(own.T, rank, b + 1, 1).T
            if not np.isfinite(rounding + np.linalg.norm(term)):
                return -np.inf
            for betas, block in enumerate(blocks):
                if count := comb(alpha, rank - betas) * comb(beta, betas):
                    least += count * np.linalg.eigvalsh(block + block.T)[0] / 2
                    error += count * (rounding + EPS * (len(block) + 4) * np.linalg.norm(block))
        return float(least - error) if np.isfinite(error) else -np.inf


def alike_spectators(spectators: np.ndarray, rests: np.ndarray) -> Iterator[np.ndarray]:
    """Groups that leave much the same rests. Any grouping is right, but this one keeps the factors dense."""
    distinct, own = np.unique(spectators, return_inverse=True)
    rest = np.unique(rests, return_inverse=True)[1]
    by_rest, labels = np.full(len(rests), len(distinct)), np.arange(len(distinct))
    for _ in range(2):
        np.minimum.at(by_rest, rest, labels[own])
        np.minimum.at(labels, own, by_rest[rest])
    return (distinct[labels == label] for label in np.unique(labels))


def subtract_terms(remainder: Remainder, kind: str, parts: list[Operator]) -> None:
    degrees = [part.creators.shape[1] + part.annihilators.shape[1] for part in parts]
    if max(degrees) > (4 if kind in CONSTRAINTS else 3) or len({p.coefficients.shape[1] for p in parts}) > 1:
        raise ValueError(f"one of the {kind} has monomials that are too long, or parts of unlike width")
    if kind in CONSTRAINTS:
        (left, right), k = CONSTRAINTS[kind], np.arange(0, remainder.modes, 2)[:, None]
        if any(
            part.coefficients.shape[1] != 1 or max(part[0].shape[1], part[1].shape[1]) > 2 for part in parts
        ):
            raise ValueError(f"a multiplier of {kind} must be one operator of at most two electrons")
        count = Operator(k[:1, :0], k[:1, :0], np.array([[-1.0 * remainder.nelec[left] * (left == right)]]))
        for part, constraint in product(parts, (Operator(k + left, k + right, np.ones(k.shape)), count)):
            remainder.subtract_product(part.adjoint(), constraint)
        return
    for (one, first), (other, second) in product(zip(parts, degrees, strict=True), repeat=2):
        # The three-body terms of O†O and C C† cancel, so neither is formed.
        cancels = kind == "anticommutators" and first == second == 3
        remainder.subtract_product(one, other, least_contracted=int(cancels))
        if cancels:
            remainder.subtract_product(one.adjoint(), other.adjoint(), least_contracted=1)


def lower_bound(data: Mapping[str, Any], max_memory: float | None = None) -> float:
    """In hartree, from the datasets of a result file by name. `max_memory` is in MB."""
    limit = max_memory or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2e6
    names = [name.split("/") for name in data if name.startswith("certificate/")]
    if not names:
        raise ValueError("the result has no certificate")
    h1 = read(data, "correlated/h1", (range(1, 1000),) * 2, limit)
    norb, counts = len(h1), read(data, "correlated/nelec", (2,), limit, "iu").tolist()
    if h1.shape != (norb, norb) or min(counts) < 0 or max(counts) > norb:
        raise ValueError("correlated/h1 is not square, or its orbitals cannot hold correlated/nelec")
    sums: dict[tuple[str, str], set[str]] = {}
    for name in (name for name in names if name != ["certificate", "orbitals"]):
        if len(name) != 5 or name[1] not in ("squares", "anticommutators", *CONSTRAINTS):
            raise ValueError(f"{'/'.join(name)} is no part of a certificate")
        sums.setdefault((name[1], name[2]), set()).add("/".join(name[:4]))
    remainder = Remainder(2 * norb, (max(counts), min(counts)), limit)  # H does not tell α from β
    with np.errstate(over="ignore", invalid="ignore"):
        eri = read(data, "correlated/eri", (norb,) * 4, limit)
        ecore = read(data, "correlated/ecore", (), limit)
        remainder.add_hamiltonian(h1, eri, float(ecore), read(data, "certificate/orbitals", h1.shape, limit))
        for (kind, _), own in sums.items():
            parts = [read_operator(data, name, 2 * norb, limit) for name in sorted(own)]
            if kind != "lowering" or counts[0] == counts[1]:  # a term Y S₋ vanishes in singlets only
                subtract_terms(remainder, kind, parts)
        return remainder.least_value()


def datasets(file: h5py.File) -> dict[str, Any]:
    """All that lie in the file itself."""
    found: dict[str, Any] = {}
    file.visititems(found.__setitem__)
    return {
        k: v for k, v in found.items() if isinstance(v, h5py.Dataset) and not (v.external or v.is_virtual)
    }


def main(arguments: list[str]) -> None:
    if len(arguments) != 1:
        sys.exit("usage: python checker.py result.h5")
    try:
        with h5py.File(arguments[0], "r") as file:
            print(f"verified lower bound, in hartree: {lower_bound(datasets(file))!r}")
    except (OSError, ValueError, KeyError, RuntimeError, MemoryError) as error:
        sys.exit(f"{arguments[0]}: {error}")


if __name__ == "__main__":
    main(sys.argv[1:])

"""Wick's theorem for the one rule behind every condition.

A family of operators O gives the matrix M_IJ = <O_I† O_J>. The T conditions add <O_J O_I†> where both are
cubic. Write O = C A, with C its creators and A its annihilators. Then O† O' can only contract C with C', and
O' O† only A with A'. Each set of contracted indices, the spectators, leaves the normal-ordered expectation
<:R† R':> of the operators R, R' that remain. In the T conditions the two three-body terms cancel.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple


class Pattern(NamedTuple):
    """The operators p†… q…, with this many creators followed by this many annihilators."""

    creators: int
    annihilators: int

    @property
    def degree(self) -> int:
        return self.creators + self.annihilators


class Contraction(NamedTuple):
    """One term of M: `sign` × δ(spectators) × <:R† R':>."""

    spectators: Pattern
    sign: int

    def remainder(self, pattern: Pattern) -> Pattern:
        return Pattern(
            pattern.creators - self.spectators.creators, pattern.annihilators - self.spectators.annihilators
        )

    def splits(self, pattern: Pattern) -> Iterator[tuple[list[int], list[int], int]]:
        """Each choice of spectators: their positions, the other positions, and the sign of moving them out.

        Creators move to the left end and annihilators to the right, where they meet their partners.
        """
        positions = range(pattern.degree)
        for left in combinations(positions[: pattern.creators], self.spectators.creators):
            for right in combinations(positions[pattern.creators :], self.spectators.annihilators):
                rest = [position for position in positions if position not in left + right]
                swaps = sum(a > b for a, b in combinations([*left, *rest, *right], 2))
                yield [*left, *right], rest, (-1) ** swaps


def contractions(row: Pattern, column: Pattern, anticommutes: bool) -> list[Contraction]:
    """The terms of M between operators of two patterns."""
    both_cubic = anticommutes and row.degree == column.degree == 3
    first = 1 if both_cubic else 0
    terms = [Contraction(Pattern(n, 0), 1) for n in range(first, min(row.creators, column.creators) + 1)]
    if both_cubic:
        shared = min(row.annihilators, column.annihilators)
        # <:R' R†:> is <:R† R':> with a minus sign when the remainders are odd.
        terms += [Contraction(Pattern(0, n), (-1) ** (3 - n)) for n in range(1, shared + 1)]
    return terms

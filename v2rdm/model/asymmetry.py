"""The energy of what is lost when a caller's integrals are made real and 8-fold symmetric.

Most of an asymmetry has none. Exchanging the two electrons leaves the operator as it is, and a real
anti-Hermitian part cannot take an energy below the lowest one of the rest. What remains changes sign
under p ↔ q and under r ↔ s, as exchange without pair hopping does.
"""

import numpy as np

NEGLIGIBLE_ENERGY = 1e-10  # hartree: a bound this small is not worth an eigenvalue


def largest_energy(nelec: tuple[int, int], one: float | np.floating, two: float | np.floating) -> float:
    """A bound on the energy of integrals with these Frobenius norms. For `two`, the spectral norm serves."""
    electrons = sum(nelec)
    return float(one * np.sqrt(2 * electrons) + two * electrons * (electrons - 1) / 2)


def odd_part(eri: np.ndarray, p: int) -> np.ndarray:
    """The part of (pq|rs) that changes sign with each pair, for one p."""
    first = eri[p] - eri[:, p]
    return (first - first.transpose(0, 2, 1)) / 4


def asymmetry_energy(eri: np.ndarray, nelec: tuple[int, int]) -> float:
    """The most that the odd part can add to or take from the energy of RDMs that obey P."""
    norb = len(eri)
    rough = largest_energy(
        nelec, 0.0, np.linalg.norm([np.linalg.norm(odd_part(eri, p)) for p in range(norb)])
    )
    if rough < NEGLIGIBLE_ENERGY:
        return rough
    pairs = np.array([odd_part(eri, p).transpose(1, 0, 2) for p in range(norb)])
    pairs += pairs.transpose(1, 0, 3, 2).copy()
    spectral = np.abs(np.linalg.eigvalsh(pairs.reshape(norb**2, norb**2))).max() / 2
    return largest_energy(nelec, 0.0, spectral) + 1e-9 * rough  # the last term covers rounding

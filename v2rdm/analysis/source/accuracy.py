"""How accurate a state's RDMs are, and so which occupations and roots mean anything.

An error of ε hartree in the energy lets about ε electrons stray into each orbital, at an energy of the order
of a hartree. An operator whose amplitudes have the squared norm s after division by the metric therefore has
an energy that is uncertain by up to ε s.
"""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...builder import parse_conditions
from ...result import Result

_SMALLEST_THRESHOLD, _LARGEST_THRESHOLD = 1e-6, 1e-2
_SMALLEST_ERROR = 1e-10
_SMALLEST_SPLITTING = 1e-3
_MULTIPLET_GAP = 0.03  # hartree; a field mixes in states that lie about this far up
_LARGEST_MIXING = 0.03  # only Π states need stronger fields, which do not split their other orbitals
# Without T2, small occupations are off by about this share of the mean distance from 0 or 1, in which no
# orbital counts for more than a weakly occupied one.
_RELAXATION, _WEAK = 0.03, 0.02


@dataclass(frozen=True)
class Accuracy:
    energy_error: float  # from the solver's own optimum, in hartree
    relaxed: bool = False  # whether the conditions are too weak to pin small occupations
    converged: bool = True
    field: float = 0.0  # that singled the state out of a degenerate level, in hartree

    @classmethod
    def of_result(cls, result: Result) -> "Accuracy":
        electrons = sum(result.hamiltonian.nelec)
        exact = min(electrons, 2 * result.hamiltonian.norb - electrons) <= 2
        conditions = result.settings.get("conditions")
        weak = conditions is not None and not any("T2" in name for name in parse_conditions(conditions))
        return cls(result.error_estimate, weak and not exact, result.converged)

    @property
    def noise(self) -> float:
        """The error of a small spin-orbital occupation that the solver's tolerance allows."""
        error = np.nan_to_num(self.energy_error, nan=np.inf)
        return float(np.clip(error, _SMALLEST_ERROR, _LARGEST_THRESHOLD))

    def threshold(self, chosen: float | None) -> float:
        """The smallest spin-orbital occupation, or difference of two, that a method may divide by."""
        if chosen is None:
            return max(self.noise, _SMALLEST_THRESHOLD)
        if isinstance(chosen, bool) or not isinstance(chosen, Real) or not 0 < chosen < 0.5:
            raise ValueError(f"threshold must be an occupation between 0 and 0.5, or None, not {chosen!r}")
        return chosen

    def resolved_pairs(
        self, occupations: np.ndarray, fock_diagonal: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs (p, q) of natural orbitals in which q is surely the fuller, from spin-summed values.

        Amplitudes are wrong by √ε, and coordinates are rounded, so a degenerate level comes slightly split. A
        pair within it would shift the roots by a finite amount, however small the splitting. Its orbitals
        agree in energy too, which tells them from those whose occupations are close by chance.
        """
        share = occupations / 2
        splitting = max(
            np.sqrt(self.noise), min(self.field / _MULTIPLET_GAP, _LARGEST_MIXING), _SMALLEST_SPLITTING
        )
        differences = share - share[:, None]
        degenerate = differences < splitting * share * (1 - share)
        degenerate &= np.abs(fock_diagonal - fock_diagonal[:, None]) < 5 * splitting * occupations
        p, q = np.nonzero((differences > threshold) & ~degenerate)
        return p, q

    def relaxation(self, active_one: np.ndarray) -> float:
        """The error of a small occupation that weak conditions allow, on top of the noise."""
        share = np.linalg.eigvalsh(active_one) / 2
        return self.relaxed * _RELAXATION * np.minimum(share, 1 - share).clip(0, _WEAK).mean()

"""From the energies in small spaces to an estimate of FCI and its uncertainty.

The *error* is E(FCI) − E(SDP), and the *step* is E(SDP) − E(PQG). The error in all orbitals is that in a
small space, which is known, plus that of the rest. The rest is measured by the energy that it gains and by
its part of the step. Its natural occupations say how strongly it is correlated.

The constants have no unit. They were chosen on the systems `FITTED` in benchmarks/estimate_cases.py, and on
the curve of examples/c2_estimate.py.
"""

from dataclasses import dataclass
from math import hypot, inf, isfinite

# The error of the rest under T2′: a share of its gain, and a share of its step if it is strongly correlated.
_ERROR_PER_GAIN = 0.005
_ERROR_PER_STEP = 0.16
_MOST_ERROR_PER_STEP = 0.5  # of the whole step, so that nothing is added where PQG is exact
_HALF_STRONG = 0.1  # the distance from 0 or 2 at which an occupation counts as half strongly correlated
# The same under PQG. It serves T1 too, which removes little of the error of weak correlation.
_PQG_ERROR_PER_GAIN = 0.24

# The uncertainties of those terms, as shares of them.
_GAIN_SPREAD = 0.7
_STEP_SPREAD = 1.0
_PQG_SPREAD = 0.65
# The small space's own error changes by this share when orbitals are added. It changes more if they are
# strongly correlated, or if its ratio to the step is large: that marks states which nearly cross, and which
# the other orbitals move against one another.
_DRIFT = 0.12
_DRIFT_PER_RATIO = 1.5
_STRONG_DRIFT = 0.8
_DISAGREEMENT_SPREAD = 0.5
# Where a small space has less than this share of the step, its ratio of error to step is noise.
_LEAST_STEP = 0.02


@dataclass(frozen=True)
class SmallSpace:
    """Energies are in hartree, and include the core."""

    orbitals: int
    e_fci: float
    e_sdp: float
    solver_error: float
    step: float | None  # None without T2
    outside_fraction: float  # the typical distance from 0 or 2 of the other orbitals' occupations

    @property
    def error(self) -> float:
        return max(self.e_fci - self.e_sdp, 0.0)

    @property
    def strength(self) -> float:
        """From 0 if the other orbitals are weakly correlated, towards 1."""
        return self.outside_fraction / (self.outside_fraction + _HALF_STRONG)


@dataclass(frozen=True)
class Evidence:
    """The energies in all orbitals, and the small spaces from the smallest to the largest."""

    e_sdp: float
    e_lower: float
    solver_error: float
    step: float | None  # None without T2
    spaces: tuple[SmallSpace, ...]


@dataclass(frozen=True)
class Extrapolation:
    e_tot: float
    uncertainty: float
    reason: str  # for the largest part of the uncertainty


def extrapolate(evidence: Evidence) -> Extrapolation:
    largest = evidence.spaces[-1]
    errors = [space.error + _rest(evidence, space)[0] for space in evidence.spaces]
    least_drift = min(max(_DRIFT, _DRIFT_PER_RATIO * _ratio(evidence, largest)), 1.0)
    drift = (least_drift + _STRONG_DRIFT * largest.strength) * largest.error
    kind = "strongly correlated" if largest.strength > 0.5 else "other"
    parts = {
        "the solver's tolerance": hypot(evidence.solver_error, largest.solver_error),
        f"the correlation in the {kind} orbitals beyond the leading {largest.orbitals}": hypot(
            _rest(evidence, largest)[1], min(drift, _gain(evidence, largest))
        ),
        "the disagreement of the small spaces": _DISAGREEMENT_SPREAD * (max(errors) - min(errors)),
    }
    # FCI in a small space is variational, so the answer lies between it and the lower bound.
    e_upper = max(min(space.e_fci for space in evidence.spaces), evidence.e_lower)
    e_tot = min(max(evidence.e_sdp + errors[-1], evidence.e_lower), e_upper)
    farthest = max(e_upper - e_tot, e_tot - evidence.e_lower) if isfinite(evidence.e_lower) else inf
    cause = max(parts, key=parts.__getitem__)
    uncertainty = max(min(hypot(*parts.values()), farthest), evidence.solver_error)
    return Extrapolation(e_tot, uncertainty, f"the uncertainty comes mostly from {cause}")


def _gain(evidence: Evidence, space: SmallSpace) -> float:
    """How far the other orbitals lower the SDP's energy."""
    return max(space.e_sdp - evidence.e_sdp, 0.0)


def _ratio(evidence: Evidence, space: SmallSpace) -> float:
    """Of the small space's error to its step, or 0 if there is no step."""
    if evidence.step is None or space.step is None or evidence.step <= 0:
        return 0.0
    return space.error / max(space.step, _LEAST_STEP * evidence.step)


def _rest(evidence: Evidence, space: SmallSpace) -> tuple[float, float]:
    """The error that the other orbitals add, and its uncertainty."""
    gain = _gain(evidence, space)
    if evidence.step is None or space.step is None:
        error = _PQG_ERROR_PER_GAIN * gain
        return error, _PQG_SPREAD * (1 + space.strength) * error
    whole_step = max(evidence.step, 0.0)
    small_step = max(space.step, 0.0)
    strong_step = space.strength * max(whole_step - small_step, 0.0)
    weak = min(_ERROR_PER_GAIN * gain, _MOST_ERROR_PER_STEP * whole_step)
    strong = _ERROR_PER_STEP * strong_step
    # Strongly correlated orbitals may instead share the small space's ratio of error to step.
    ratio = _ratio(evidence, space)
    return weak + strong, hypot(_GAIN_SPREAD * weak, _STEP_SPREAD * strong, ratio * strong_step - strong)

"""The one place that decides a calculation's tolerance, in hartree.

`planned_tolerance` follows from the size of the job. `settled_tolerance` also knows how uncertain the
integrals of the SDP are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..sdp.footprint import Dimensions
from ..sdp.plan import default_tolerance
from .orbital_step import OrbitalStep

# The share of the tolerance that the integrals which symmetry drops may take.
SYMMETRY_SHARE = 0.5
# An uncertainty above this share of the tolerance leaves the solver nothing to work with.
_OUT_OF_REACH = 0.9
# The default of a job whose blocks are too large to store.
_LARGE_JOB = 1e-3
# CASSCF stops at this change of the energy by default.
_CASSCF = 1e-7
# The solves of a CASSCF stay between these tolerances.
_TIGHTEST = 1e-8
_LOOSEST = 1e-5
# While the orbitals still gain much, a solve may be off by this share of that gain.
_SHARE_OF_GAIN = 0.01
# Up to so many variables, the polish ends a CASSCF.
_QUICK_POLISH = 2000
# Beyond them, the tolerance is this multiple of the threshold on the orbital gradient.
_PER_GRADIENT = 0.01


def planned_tolerance(
    asked: float | None, step: OrbitalStep | None, dimensions: Dimensions, polishes: bool, storable: bool
) -> float:
    """`asked` is the caller's `conv_tol`, and `storable` says whether all blocks would fit in memory."""
    loose = min(_SHARE_OF_GAIN * step.expected_gain, _LOOSEST) if step else 0.0
    if asked is not None:
        return max(asked, loose) if step and step.is_micro_iteration else asked
    if step and step.gradient_tol and not (polishes and dimensions.variables <= _QUICK_POLISH):
        return _for_gradient(step.gradient_tol, bool(dimensions.operators), storable)
    if step and polishes:
        # The expected gain falls below CASSCF's default only if the user has tightened mc.conv_tol.
        wanted = min(step.expected_gain or step.tol or math.inf, _CASSCF)
        return max(wanted, _TIGHTEST, loose)
    return default_tolerance(polishes) if storable else _LARGE_JOB


def _for_gradient(gradient_tol: float, low_rank: bool, storable: bool) -> float:
    """Nuclear gradients need exact RDMs. The low-rank path has them at a looser proof, which is dear."""
    tolerance = _PER_GRADIENT * gradient_tol
    if low_rank:
        tolerance *= 10
    if not storable:
        tolerance *= 10
    return float(f"{np.clip(tolerance, _TIGHTEST, _LARGE_JOB / 10):.2g}")


def is_coupled(asked: float | None, step: OrbitalStep | None) -> bool:
    """Whether the solve is one of many short ones between the orbital steps of `v2rdm.CASSCF`."""
    return bool(step and step.gradient_tol) and (asked is None or asked > _CASSCF)


def is_too_loose(conv_tol: float, step: OrbitalStep) -> bool:
    """Whether CASSCF compares energies more finely than this."""
    return conv_tol > max(step.expected_gain, _CASSCF)


@dataclass(frozen=True)
class Tolerance:
    """What one solve is held to.

    Attributes:
        stated: The result's `conv_tol`.
        aim: What the solver works to. It is looser only if `stated` is out of reach.
        proves: Whether bounds must confirm it. A solve that pauses for an orbital step trusts its estimate.
    """

    stated: float
    aim: float
    proves: bool = True

    @property
    def is_out_of_reach(self) -> bool:
        return self.aim > self.stated


def settled_tolerance(
    planned: float,
    planned_without_symmetry: Callable[[], float],
    uncertainty: tuple[float, float],
    step: OrbitalStep | None,
) -> Tolerance:
    """`uncertainty` is how far the caller's optimum can lie below and above the SDP's."""
    if step and step.pause_at:
        return Tolerance(step.pause_at, step.pause_at, proves=False)
    stated = planned
    needed = uncertainty[0] / SYMMETRY_SHARE
    if needed > planned:
        # An approximate symmetry made the job smaller, which must not tighten its default out of reach.
        next_power = 10.0 ** math.ceil(math.log10(needed))
        stated = max(planned, min(next_power, planned_without_symmetry()))
    if max(uncertainty) > _OUT_OF_REACH * stated:
        return Tolerance(stated, max(uncertainty) / SYMMETRY_SHARE)
    return Tolerance(stated, stated)

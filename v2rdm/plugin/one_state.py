"""One state of a degenerate level, where the SDP has returned their mixture.

A field that prefers one state splits the level. Conditions that are not exact put the mixture below each of
its states, so the field is raised until it outweighs that too.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf.lib.logger import QUIET, Logger

from ..model.errors import UnsupportedError
from ..model.hamiltonian import Hamiltonian
from ..result import Result
from ..run.options import Options
from ..run.session import Session
from .level import PURE, in_a_field, mixed_level

DEFAULT_TOLERANCE = 1e-7  # for RDMs whose run is not on record
_POLISHED_TOLERANCE = 1e-6
_TIGHTEST_TOLERANCE = 1e-9
_STRONGEST = 0.015  # hartree; where this is too weak, the RDMs put roots about 0.01 Eh off
_LEAST_GROWTH = 1.3  # of the field, from one solve to the next
_MOST_GROWTH = 30.0
_OVERSHOOT = 2.0  # of the secant to full purity, as the rise flattens
_PURE_ENOUGH = 0.98  # the purity at which the field is raised no further
# A model of few orbitals may never show so high a purity. A state then has a moderate one that has settled.
_LEAST_PURITY = 0.5
_LEAST_RISE = 0.1  # of the purity, that shows a mixture being split
_SETTLED = 0.02  # its rise in a field that is e times stronger


class SingledOut(NamedTuple):
    result: Result  # of the solve in the field, with M_S = S
    field: float  # hartree


def field_strength(tolerance: float) -> float:
    """The field outweighs the solver's tolerance, and its second-order cost does not."""
    return float(np.sqrt(tolerance) / 3)


def one_state(
    hamiltonian: Hamiltonian, one: np.ndarray, two: np.ndarray, options: Options, method: str
) -> SingledOut | None:
    """None if these spin-summed RDMs are one state's already. `method` is the caller's name, for messages."""
    level = mixed_level(hamiltonian, one, two)
    if level is None:
        return None
    tolerance = options.conv_tol or DEFAULT_TOLERANCE
    options = replace(options, conv_tol=_tighter(tolerance), chkfile=None, comm=None)
    field = level.field(one, two)
    session = Session()
    strength = min(field_strength(np.sqrt(tolerance * _tighter(tolerance))), _STRONGEST)
    first_purity = level.purity(one, two)
    last = None
    last_purity = first_purity
    while True:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "v2RDM did not converge")  # the run's own tolerance will do
            result = session.solve(in_a_field(hamiltonian, field, strength), options, Logger(verbose=QUIET))
        if not result.error_estimate <= tolerance:
            cause = f"the solve in a field ended with the status {result.status.value}"
            break
        purity = level.purity(result.active_rdms.spin_summed_one(), result.active_rdms.spin_summed_two())
        if purity >= (PURE if strength == _STRONGEST else _PURE_ENOUGH):
            return SingledOut(result, strength)
        has_risen = last_purity > max(first_purity + _LEAST_RISE, _LEAST_PURITY)
        if last and has_risen and purity < last_purity + _SETTLED * np.log(strength / last.field):
            return last
        if strength == _STRONGEST:
            if first_purity > max(purity - _LEAST_RISE, _LEAST_PURITY):
                return None
            cause = f"{options.conditions} keeps the mixture even in a field of {_STRONGEST} Eh"
            break
        slope = max(purity - last_purity, 1e-9) / (strength - (last.field if last else 0.0))
        growth = np.clip(1 + _OVERSHOOT * (1 - purity) / (slope * strength), _LEAST_GROWTH, _MOST_GROWTH)
        last = SingledOut(result, strength)
        last_purity = purity
        strength = min(strength * float(growth), _STRONGEST)
    if not level.is_degenerate:
        return None
    raise UnsupportedError(
        f"{method} needs one state, and the RDMs mix those of a degenerate level. None could be singled out: "
        f"{cause}. Use stronger conditions, or a geometry or orbitals that split the level"
    )


def _tighter(tolerance: float) -> float:
    """A run that reached the polish gains two digits in a few more steps, which allows a weaker field."""
    if tolerance > _POLISHED_TOLERANCE:
        return tolerance
    return max(tolerance / 100, min(tolerance, _TIGHTEST_TOLERANCE))

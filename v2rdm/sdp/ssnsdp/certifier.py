"""When to attempt the proof that a run has converged, and how the two bounds share the tolerance."""

from itertools import islice
from math import inf

import numpy as np

from ..certify.bounds import Bounds
from ..certify.bracket import AIM, LARGEST_DESCENT
from ..limits import Limits
from ..parameters import Parameters
from ..progress import Progress
from .admm import Admm
from .dips import Dip
from .lower_bound import Descent, balance_gradually, lower_bounds
from .stages import Aim, Stages
from .upper_bound import upper_bound

# The widest bracket that has a point within the tolerance of both ends.
_WIDTH = 2 * AIM
# No proof is attempted at an error estimate of more tolerances.
_LARGEST_ESTIMATE = 25.0
# After a failure the estimate must fall by a factor between these, the more the farther the lower bound was.
_LEAST_FALL = 1.25
_MOST_FALL = 3.0
# Whatever the estimate, the next attempt comes once the steps have grown by this factor.
_OVERDUE = 1.5
# Stages grow longer with each attempt, and with the error estimate, up to this multiple.
_LONGEST_STAGE = 3
# The most stages in each part of a lower bound.
_MOST_FALLING_STAGES = 24


class Certifier:
    """Both bounds start from copies of the run's point. They go into the bracket of `progress`."""

    def __init__(self, bounds: Bounds, limits: Limits, progress: Progress, parameters: Parameters) -> None:
        self._bounds = bounds
        self._limits = limits
        self._progress = progress
        self._parameters = parameters
        self._attempts = 0
        self._dips = 0
        self._earliest_step = 0
        self._overdue_step = 0.0
        self._wanted_estimate = inf

    def is_due(self, admm: Admm, estimate: float, steps: int) -> bool:
        """For this error estimate, in tolerances."""
        reach = steps / admm.map.blocks.pace.steps_per_tolerance
        threshold = max(self._parameters.proof.first_estimate, reach)
        is_near = estimate <= min(threshold, _LARGEST_ESTIMATE)
        has_moved_on = estimate < self._wanted_estimate or steps >= self._overdue_step
        return is_near and has_moved_on and steps >= self._earliest_step

    def attempt(self, admm: Admm, estimate: float, steps: int, tolerance: float) -> Dip | None:
        """The lower bound comes first, and the upper one is sought only within the room that it leaves.

        Where it leaves none, y may not have reached the end of a valley. Unless the bound's own jump of
        σ could cross that, the run is then asked to dip.
        """
        proof = self._parameters.proof
        self._attempts += 1
        effort = max(self._attempts, int(estimate / proof.first_estimate))
        stages = Stages(proof.stage * min(effort, _LONGEST_STAGE), self._limits)
        aim = Aim.near(admm, tolerance)
        # The lower bound of an earlier attempt may do.
        tried_gap = self._lower_upper_bound(admm, stages, aim, proof.least_gap)

        above = aim.distance(self._progress.bracket.upper)
        near = proof.near if above > _WIDTH else min(_WIDTH - above, 1 + LARGEST_DESCENT)
        can_jump = admm.map.blocks.pace.allows_jump(proof.jump)
        gradual_stages = 0 if can_jump else _MOST_FALLING_STAGES
        descent = self._raise_lower_bound(
            admm, stages, aim, near, gradual_stages, _MOST_FALLING_STAGES, probes=self._attempts == 1
        )
        wider_gap = max(proof.least_gap, tried_gap + proof.settled_rise)
        allowed_gap = self._lower_upper_bound(admm, stages, aim, wider_gap)
        below = -aim.distance(self._progress.bracket.lower)

        # Attempts that fail may not crowd out the steps.
        spent_steps = int(stages.work / admm.map.blocks.cost(admm.point.projections))
        self._earliest_step = steps + min(spent_steps, steps) // 4
        self._overdue_step = _OVERDUE * steps
        self._wanted_estimate = estimate / float(np.clip(below - proof.near, _LEAST_FALL, _MOST_FALL))
        dip_steps = int(proof.dip_share * steps)
        if allowed_gap >= proof.least_gap or can_jump or not dip_steps:
            return None
        self._earliest_step += dip_steps
        # A deep dip throws y far off while X is rough, so only later ones may go below the usual depth.
        lowest = self._parameters.penalty.dip * admm.map.blocks.pace.usual_penalty / proof.factor**self._dips
        self._dips += 1
        return Dip(max(descent.valley_sigma or 0.0, lowest), dip_steps)

    def last_lower_bound(self, admm: Admm, steps: int, tolerance: float) -> None:
        """For a run that ends without convergence. It may take about so many more steps."""
        found = self._bounds.lower(admm.map.multiplier(admm.point))
        self._progress.bracket = self._progress.bracket.with_lower(*found)
        stages = Stages(self._parameters.proof.stage, self._limits)
        count = steps // stages.length
        if not count:
            return
        # Far from the solution, a gradual fall gains much under any blocks.
        self._raise_lower_bound(admm, stages, Aim.near(admm, tolerance), 1.0, count, count)
        bracket = self._progress.bracket
        if bracket.multiplier is not None:
            found = self._bounds.lower(self._bounds.without_null_parts(bracket.multiplier))
            self._progress.bracket = bracket.with_lower(*found)

    def _lower_upper_bound(self, admm: Admm, stages: Stages, aim: Aim, least_gap: float) -> float:
        """Into the gap above the aim that the lower bound allows, if that is wide enough. Returns the gap."""
        progress = self._progress
        gap = _WIDTH + aim.distance(progress.bracket.lower)
        if least_gap <= gap < aim.distance(progress.bracket.upper):
            with progress.doing("proving an upper bound"):
                found = upper_bound(admm, gap, self._bounds, stages, aim, self._parameters.proof)
            progress.bracket = progress.bracket.with_upper(found.value, found.feasible)
        return gap

    def _raise_lower_bound(
        self,
        original: Admm,
        stages: Stages,
        aim: Aim,
        near: float,
        gradual_stages: int,
        last_stages: int,
        probes: bool = False,
    ) -> Descent:
        """Until it is `near` the aim, or stands still."""
        progress = self._progress
        proof = self._parameters.proof
        if -aim.distance(progress.bracket.lower) <= near:
            return Descent()
        with progress.doing("proving a lower bound"):
            admm = original.copy()
            descent = balance_gradually(admm, stages, aim, proof, gradual_stages, probes)
            if descent.is_abandoned or self._limits.out_of_time():
                return descent
            sigma = min(proof.low_penalty, admm.map.sigma / proof.factor)
            found = lower_bounds(admm, sigma, self._bounds, stages, aim, self._parameters)
            for bound in islice(found, last_stages):
                progress.bracket = progress.bracket.with_lower(bound.value, bound.multiplier)
                # A bound that has stopped is good enough if it lies within the tolerance.
                enough = max(near, 1.0) if bound.stands_still else near
                is_near = -aim.distance(progress.bracket.lower) <= enough
                # Stages with held blocks are cheap, and what they gain is room for the upper bound.
                pays = admm.map.blocks.are_held and bound.gain > proof.settled_rise
                if (is_near and not pays) or self._limits.out_of_time():
                    break
        return descent

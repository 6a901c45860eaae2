"""Which phases solve a problem, and the tolerance if the caller gives none."""

from dataclasses import dataclass

from .backend.projection import eigen_cost
from .footprint import Dimensions
from .parallel.workers import TASK_COST
from .problem import Problem
from .settings import Settings

# The polish's cost grows as the cube of the free variables. Beyond these, first-order steps are faster.
_LARGEST_POLISH = 15_000
# Forming one entry of the polish's matrix from two-body cores takes as long as this many operations.
_ENTRY_COST = 1500.0
# The rest of a step of the polish works on each block, like this many ADMM steps.
_BLOCK_WORK = 10
# A polish whose step costs less than this, in operations and in ADMM steps, needs no first-order phase.
_CHEAP_STEP = 3e10
_CHEAP_RATIO = 15
# The default tolerances with and without the polish.
_POLISHED = 1e-6
_UNPOLISHED = 1e-4


def _block_cost(dimensions: Dimensions) -> float:
    """Of one eigensystem for each block, which is most of an ADMM step."""
    return sum(eigen_cost(size) + TASK_COST for size in dimensions.sizes)


def _matrix_cost(variables: int) -> float:
    return _ENTRY_COST * variables**2 + variables**3 / 6


def polish_step_cost(dimensions: Dimensions) -> float:
    """The floating-point operations that take as long as one step."""
    cost = _matrix_cost(dimensions.variables) + _BLOCK_WORK * _block_cost(dimensions)
    # A tiled block is as large as its cores, so each private variable costs it two matrix products.
    return cost + 4.0 * dimensions.private * sum(size**3 for size in dimensions.sizes)


def can_polish(dimensions: Dimensions, settings: Settings) -> bool:
    wanted = settings.polish and settings.solver == "ssnsdp" and settings.device == "cpu"
    affordable = settings.max_memory is None or dimensions.polish() <= settings.max_memory
    return wanted and affordable and not dimensions.operators and dimensions.variables <= _LARGEST_POLISH


def default_tolerance(polishes: bool) -> float:
    return _POLISHED if polishes else _UNPOLISHED


@dataclass(frozen=True)
class Plan:
    """The phases of one solve.

    Attributes:
        newton: Whether Newton's steps may be tried.
        polishes: Whether the polish may end the run.
        skips_admm: Whether the first ADMM steps would cost more than the few of the polish that they save.
        polish_step_cost: The floating-point operations that take as long as a step of the polish.
        absolute_tolerance: The caller's, or the default for an objective up to 1.
        relative_tolerance: Zero, or the default as a share of a larger objective.
    """

    newton: bool
    polishes: bool
    skips_admm: bool
    polish_step_cost: float
    absolute_tolerance: float
    relative_tolerance: float

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Plan":
        dimensions = Dimensions.of(problem)
        polishes = problem.comm.size == 1 and can_polish(dimensions, settings)
        cost = polish_step_cost(dimensions)
        admm_step_cost = _block_cost(dimensions) + _BLOCK_WORK * TASK_COST
        is_cheap = cost < min(_CHEAP_STEP, _CHEAP_RATIO * admm_step_cost)
        default = default_tolerance(polishes)
        return cls(
            newton=settings.solver == "ssnsdp",
            polishes=polishes,
            skips_admm=polishes and is_cheap and problem.has_bounds,
            polish_step_cost=cost,
            absolute_tolerance=settings.conv_tol or default,
            relative_tolerance=0.0 if settings.conv_tol else default,
        )

    def tolerance_at(self, objective: float) -> float:
        return max(self.absolute_tolerance, self.relative_tolerance * abs(objective))

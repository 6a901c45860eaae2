"""Which phases solve a problem, and to what tolerance."""

from dataclasses import dataclass

from .footprint import Dimensions
from .linalg.projection import eigen_cost
from .parallel.workers import TASK_COST
from .problem import Problem
from .settings import Settings

# The polish's cost grows as the cube of the free variables. Beyond these, first-order steps are faster.
_LARGEST_POLISH = 15_000
# A polish whose step costs less than this, in operations and in ADMM steps, needs no first-order phase.
_CHEAP_STEP, _CHEAP_RATIO = 3e10, 15


def default_tolerance(polishes: bool) -> float:
    return 1e-6 if polishes else 1e-4


def can_polish(dimensions: Dimensions, settings: Settings) -> bool:
    wanted = bool(settings.polish) and settings.solver == "ssnsdp"
    affordable = settings.max_memory is None or dimensions.polish() <= settings.max_memory
    return wanted and affordable and not dimensions.operators and dimensions.variables <= _LARGEST_POLISH


@dataclass(frozen=True)
class Plan:
    newton: bool
    polishes: bool
    skips_admm: bool  # its first steps would cost more than the three or four of the polish that they save
    polish_step_cost: float  # in floating-point operations that take as long
    conv_tol: float | None

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Plan":
        dimensions = Dimensions.of(problem)
        variables = dimensions.variables
        blocks = len(dimensions.sizes)
        eigen = sum(map(eigen_cost, dimensions.sizes))
        cost = variables**3 / 6 + 1500.0 * variables**2 + 10 * eigen + 7 * TASK_COST * blocks
        is_cheap = cost < min(_CHEAP_STEP, _CHEAP_RATIO * (eigen + TASK_COST * (10 + blocks)))
        polishes = problem.comm.size == 1 and can_polish(dimensions, settings)
        newton, skips_admm = settings.solver == "ssnsdp", polishes and is_cheap and problem.has_bounds
        return cls(newton, polishes, skips_admm, cost, settings.conv_tol)

    def tolerance_at(self, objective: float) -> float:
        return self.conv_tol or default_tolerance(self.polishes) * max(1.0, abs(objective))

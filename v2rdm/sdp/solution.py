"""What the solver reports."""

import enum
from dataclasses import dataclass, field

import numpy as np

REPORTED_RANKS = 4  # blocks, the largest ones, whose rank of X a `Step` records


class Status(enum.Enum):
    """Why the solver stopped.

    Attributes:
        CONVERGED: The objective is within the tolerance of the optimum.
        MAX_CYCLE: The limit on the steps was reached.
        MAX_TIME: The limit on the time was reached.
        MAX_MEMORY: The low-rank path outgrew `max_memory`.
        STALLED: The steps have stopped gaining, or the tolerance is out of reach.
        INFEASIBLE: No y satisfies the constraints. SDPA calls this primal infeasibility.
        UNBOUNDED: The objective falls without limit. SDPA calls this dual infeasibility.
    """

    CONVERGED = "converged"
    MAX_CYCLE = "max_cycle"
    MAX_TIME = "max_time"
    MAX_MEMORY = "max_memory"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


@dataclass(frozen=True)
class Step:
    """One line of the history."""

    phase: str  # "admm", "newton" or "polish"
    objective: float  # b·y + offset
    dual_objective: float  # the value of X; a bound only where X is feasible
    eta_p: float  # relative infeasibility of X
    eta_d: float  # relative infeasibility of (y, S)
    eta_g: float  # relative gap
    error: float  # estimated distance of `objective` from the optimum
    time: float  # seconds since the solver started
    ranks: tuple[int, ...] = ()  # of X in the largest blocks, at most four


@dataclass(frozen=True)
class Iterate:
    """A point to start from: a warm start, or the content of a checkpoint."""

    y: np.ndarray
    x: np.ndarray
    s: np.ndarray
    sigma: float  # the penalty of the first-order steps
    interior: bool  # whether X and S are positive definite, as the polish leaves them
    factors: tuple[np.ndarray, ...] = ()  # for each operator block, the R of X = R Rᵀ


@dataclass(frozen=True)
class Multiplier:
    """An X ⪰ 0, of which this process has its own blocks."""

    x: np.ndarray
    # The operator blocks have X = R Rᵀ with these R, and its product with S is adjoint·y + constant.
    factors: tuple[np.ndarray, ...] = ()
    adjoint: np.ndarray | float = 0.0
    constant: float = 0.0


@dataclass(frozen=True)
class Solution:
    """What `solve` returns, in the units of the problem's objective.

    Attributes:
        status: Why the solver stopped.
        objective: b·y + offset.
        lower_bound: A proven bound on the optimum, or −inf.
        error: The distance of `objective` from the optimum: proven where there are bounds, and else
            estimated.
        tolerance: The error that was aimed for.
        iterate: y, and the packed X and S.
        history: A record of each step.
    """

    status: Status
    objective: float
    lower_bound: float  # −inf where the problem gives no way to prove one
    error: float
    tolerance: float
    iterate: Iterate
    history: tuple[Step, ...]
    _multiplier: Multiplier | None = field(default=None, repr=False)  # which proves `lower_bound`

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def y(self) -> np.ndarray:
        return self.iterate.y

"""What the solver reports."""

import enum
from dataclasses import dataclass, field

import numpy as np

# A `Step` records the rank of X in this many blocks, the largest ones.
REPORTED_RANKS = 4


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
    """One line of the history.

    Attributes:
        phase: "admm", "newton" or "polish".
        objective: b·y + offset.
        dual_objective: The value of X. It is a bound only where X is feasible.
        eta_p: The relative infeasibility of X.
        eta_d: The relative infeasibility of y and S.
        eta_g: The relative gap between the two objectives.
        error: The estimated distance of `objective` from the optimum.
        time: The seconds since the solver started.
        ranks: The rank of X in the four largest blocks.
    """

    phase: str
    objective: float
    dual_objective: float
    eta_p: float
    eta_d: float
    eta_g: float
    error: float
    time: float
    ranks: tuple[int, ...] = ()


@dataclass(frozen=True)
class Iterate:
    """A point to start from: a warm start, or the content of a checkpoint.

    Attributes:
        y: The variables.
        x: The packed multiplier X.
        s: The packed slack S.
        sigma: The penalty of the first-order steps.
        interior: Whether X and S are positive definite, as the polish leaves them.
        factors: For each operator block, the R of X = R Rᵀ.
    """

    y: np.ndarray
    x: np.ndarray
    s: np.ndarray
    sigma: float
    interior: bool
    factors: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Multiplier:
    """An X ⪰ 0, of which each process holds its share of the blocks.

    Attributes:
        x: The packed X of the stored blocks.
        factors: For each operator block, the R of X = R Rᵀ.
        adjoint: Aᵀ X of the operator blocks.
        constant: c·X of the operator blocks.
    """

    x: np.ndarray
    factors: tuple[np.ndarray, ...] = ()
    adjoint: np.ndarray | float = 0.0
    constant: float = 0.0


@dataclass(frozen=True)
class Solution:
    """What `solve` returns, in the units of the problem's objective.

    Attributes:
        status: Why the solver stopped.
        objective: b·y + offset.
        lower_bound: A proven bound on the optimum, or −inf where the problem gives no way to prove one.
        error: The distance of `objective` from the optimum: proven where there are bounds, and else
            estimated.
        tolerance: The error that was aimed for.
        iterate: y, and the packed X and S.
        history: A record of each step.
    """

    status: Status
    objective: float
    lower_bound: float
    error: float
    tolerance: float
    iterate: Iterate
    history: tuple[Step, ...]
    # The X that proves `lower_bound`.
    _multiplier: Multiplier | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def y(self) -> np.ndarray:
        return self.iterate.y

"""The parameters of the first-order solver. They change its speed, and never what it proves.

X is measured in the problem's `natural_sizes`, and `solver.md` gives the reasons for the rules.
"""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class AdmmParameters:
    x_unit: float = 4.0  # in typical multipliers
    relaxation: float = 1.8  # ρ, the step length
    memory: int = 15  # steps that Anderson's method mixes ...
    least_memory: int = 5  # ... or as few as this ...
    history: float = 1e8  # ... where they would hold more numbers
    single_precision: float = 4e-6  # it serves while ‖F‖ exceeds this share of ‖Z‖
    inexactness: float = 0.3  # the share of ‖F‖ by which a projection may be off
    interior_share: float = 0.2  # in the start. A scale made for the guess alone holds back correlation.
    safeguard: float = 2.0  # a mixed step that multiplies ‖F‖ by more is taken back ...
    wild: float = 10.0  # ... and by more than this, so is its turn of the followed eigenvectors
    cold_residual: float = 0.1  # what a scale takes ‖F‖ to be before the first step ...
    warm_residual: float = 1e-3  # ... and from an earlier solution with operator blocks

    def memory_for(self, entries: float) -> int:
        return int(min(self.memory, max(self.history // (entries + 1), self.least_memory)))


@dataclass(frozen=True)
class PenaltyParameters:
    initial: float = 2.0  # σ
    usual: float = 3.0  # late in a run S drifts at no cost, so σ is drawn toward this ...
    pull: float = 0.7  # ... with this exponent
    exponent: float = 0.35  # on the ratio of X's travel to S's, which falls about as σ⁻²
    row_exponent: float = 0.4  # the same for each row
    row_memory: float = 0.7  # the exponent on a row's old weight
    interval: int = 15  # steps between changes of σ ...
    interval_share: float = 0.15  # ... or this share of the run so far
    row_floor: float = 0.1  # rows that moved less than this share of the mean are left alone
    least_change: float = 1.2  # a smaller factor on σ is not worth the mixing's memory
    first_rescale: int = 12  # the step at which the scale is first renewed
    first_warm_rescale: int = 100
    rescale_growth: float = 1.8
    x_floor: float = 1e-2  # for the scale, a smaller diagonal entry of X counts as zero
    s_floor: float = 1e-5  # the same for S ...
    s_floor_slope: tuple[float, float] = (1e-2, 1e-3)  # ... plus ‖F‖ times this, without and with operators


@dataclass(frozen=True)
class OperatorParameters:
    warm_up: int = 20  # steps before the operator blocks take part
    penalty: float = 2.0  # theirs, over σ
    boost: float = 10.0  # their penalty over what G allows for. It falls if the steps would diverge.
    small_boost: float = 0.33  # it is at most the rows to this power, since X fills more of a small block
    warm_boost: float = 0.6  # on that limit for an earlier solution, whose X has its full rank at once
    boost_exponents: tuple[float, float] = (0.08, 0.3)  # the boost follows a falling and a rising σ
    unstable: float = 1.0  # at a coupling of 4/3 steps diverge, so if it exceeds this ...
    unstable_steps: int = 3  # ... for so many steps running ...
    retreat: float = 0.6  # ... the boost falls to this share, or less
    suspect_growth: float = 1.2  # the coupling is measured every third step, and when ‖F‖ grows by this
    early_sigma: float = 3.0  # a larger σ loses eigenvectors while they still turn ...
    sigma_growth: tuple[float, float] = (0.06, 1 / 3600)  # ... so later these × the steps, or their square
    dip: float = 0.1  # σ falls by this factor now and then, so that y crosses flat valleys ...
    dip_steps: int = 8  # ... for this many steps ...
    first_dip: int = 80  # ... after every other change of σ from this step on
    long_dip: float = 0.35  # while the lower bound lags, it dips after each change, for this share of the run
    lagging_fall: float = 0.8  # and σ falls by this factor toward the usual one
    deep_dip: float = 0.01  # σ dips by this factor once the lower bound has stood still
    correlation: float = 0.25  # G leaves out the scale's mixing of rows that is weaker than this
    first_rescale: int = 20  # steps after they have joined
    rescale_growth: float = 2.5
    rescale_cost: float = 4.0  # of a new scale, over that of the stored blocks alone
    idle_steps: int = 4  # a block whose X is zero is looked at once in this many steps
    memory: int = 5  # in place of ADMM's, since each step that is mixed costs a product
    least_advance: float = 1.0  # of the mixture, in plain steps. Its sketch would hold it back in valleys.
    spare: int = 3  # eigenvectors followed beyond the positive ones
    negligible: float = 0.2  # of a projection's allowed error. A smaller eigenvalue is not worth its column.
    growth: int = 2  # of the rank in a step, at most
    corrections: tuple[int, int] = (2, 4)  # Davidson steps in a projection: as a rule, and under a margin
    margin: float = 0.25  # their share of it, since many of their eigenvalues lie just above zero
    trend_size: int = 3000  # rows from which Davidson's steps keep their trend ...
    trend_sigma: float = 15.0  # ... as they all do under a margin, or a σ above this
    single_precision: float = 1e-6  # it serves while X's allowed error exceeds this times their penalty × D²

    def largest_sigma(self, steps: int) -> float:
        return max(self.early_sigma, self.sigma_growth[0] * steps, self.sigma_growth[1] * steps**2)


@dataclass(frozen=True)
class NewtonParameters:
    first_step: int = 300  # no trial comes earlier
    near: float = 10.0  # nor at an error estimate of fewer tolerances
    slow: float = 3.0  # ADMM is slow if ‖F‖ falls by less than this in 100 steps
    trial: int = 30  # the work, in ADMM steps, that Newton may spend before it is judged
    mu: float = 0.02  # the first μ = κ ‖F‖ (3.9)
    tau: float = 0.3  # the share of ‖F‖ that the linear system may leave (3.10)
    cg_steps: int = 200
    nu: float = 0.99  # ν of the acceptance test (3.16)
    zeta: int = 10  # ζ, the steps that it looks back on
    eta: tuple[float, float] = (0.0, 0.3)  # η₁ and η₂ of (3.19), over μ
    gamma: tuple[float, float, float] = (0.5, 1.0, 3.0)  # γ₀, γ₁ and γ₂


@dataclass(frozen=True)
class TerminationParameters:
    distance: float = 0.4  # this share of √(‖X‖ ‖Z‖) stands in for the distance to the solution
    confirmations: int = 10  # the error estimate oscillates, so its largest over so many ADMM steps counts
    stall_steps: int = 4000  # from here on, the second half of a run must bring the estimate ...
    stall_share: float = 0.7  # ... below this share
    ray_interval: int = 50  # steps between looks for a ray, where the problem may have no solution
    trial_share: tuple[float, float] = (0.3, 0.1)  # of the polish's cost, for a cold and a warm ADMM's trial
    certifying_steps: float = 37.5  # the cost of a typical certification
    polish_steps: int = 8  # the polish is not begun with time for fewer


@dataclass(frozen=True)
class CertifierParameters:
    """Distances are in tolerances."""

    earliest: tuple[float, float] = (5.0, 25.0)  # the error estimate of the first attempt: it runs high ...
    steps_per_tolerance: int = 25  # ... and the more so the longer the run
    settled_share: float = 0.5  # the later limit holds once the objective has stood for this share of the run
    progress: tuple[float, float] = (1.25, 3.0)  # the estimate's least and largest fall between attempts
    stage: int = 6  # steps under one penalty ...
    stage_share: float = 0.02  # ... or this share of the run so far
    stages: int = 12
    rise: tuple[float, ...] = (2e3, 2.5)  # of σ in each stage for the upper bound. The last one repeats.
    fall: tuple[float, float] = (1e-3, 0.5)  # the same for the lower bound ...
    plunge: float = 0.15  # ... and while that stands still ...
    standstill: float = 0.8  # ... which is to keep this share of its distance ...
    still_stages: int = 4  # ... as it may for so many stages
    gradual_fall: tuple[float, ...] = (0.25, 0.5)  # the same first of all, where σ falls gradually ...
    gradual_stages: int = 20  # ... for so many stages, or ...
    imbalance: float = 1.0  # ... until ‖b − Aᵀ X − Eᵀ λ‖ has fallen to this ...
    balanced_sigma: float = 0.04  # ... and σ to this
    s_floor: float = 1e-2  # the lower bound weighs all rows alike, so its scale may not favour tiny S
    margin_cost: float = 0.15
    centre_cost: float = 0.0  # of the share of the interior point that lifts the rows where S is tiny
    settled_rise: float = inf  # a point is tested once a stage has raised its objective by less
    largest_margin: float = 1e-3  # a larger one may have no solution
    reach: float = 1.3  # an upper bound that would be farther is not sought
    second_try: float = 1.0  # one that lies farther above the objective is sought once more ...
    second_gain: float = 0.1  # ... and at least this much nearer
    operator_reach: tuple[float, float] = (0.6, 1.4)  # that their lower bound must leave, and that is ample
    operator_room: float = 0.3  # their lower bound is near enough at this distance
    reach_growth: float = 0.5  # with each failure
    largest_descent: float = 0.5  # of the point, toward a lower bound that comes no nearer
    largest_cholesky: int = 3000  # rows. Larger operator blocks take the randomised test.
    # A run that is cut short seeks a last lower bound.
    reserve: tuple[int, float] = (50, 0.1)  # what `max_time` leaves it: steps, or if less a share of the run
    steps_per_last_step: int = 4  # of the run, for each of its stages'
    last_stages: int = 8
    ends_gradually: bool = False  # as operator blocks always do. Far from the solution that gains much.


@dataclass(frozen=True)
class Parameters:
    admm: AdmmParameters = AdmmParameters()
    penalty: PenaltyParameters = PenaltyParameters()
    operator: OperatorParameters = OperatorParameters()
    newton: NewtonParameters = NewtonParameters()
    termination: TerminationParameters = TerminationParameters()
    certifier: CertifierParameters = CertifierParameters()
    # Followed eigenvectors do not survive a steep change of σ, and an attempt is a larger share of the run.
    operator_certifier: CertifierParameters = CertifierParameters(
        earliest=(2.5, 25.0),
        steps_per_tolerance=100,
        progress=(1.5, 3.0),
        stage=8,
        stage_share=0.03,
        rise=(10.0, 3.0, 3.0, 3.0, 1.5),
        margin_cost=0.35,
        centre_cost=0.25,
        settled_rise=0.1,
        reach=2.0,
    )


DEFAULTS = Parameters()
# Tiles stand for very many entries, and come with a good X to start from. So y has farther to go than X, the
# estimate does not run high, and a run has few steps, beside which an attempt at the bounds is dear.
FOR_TILES = Parameters(
    admm=AdmmParameters(memory=8),
    penalty=PenaltyParameters(initial=15.0, usual=15.0, pull=0.3, exponent=0.45),
    certifier=CertifierParameters(
        earliest=(2.0, 25.0),
        settled_share=1.0,
        progress=(1.5, 3.0),
        reserve=(100, 1.0),
        steps_per_last_step=1,
        ends_gradually=True,
        fall=(1e-3, 0.3),
        still_stages=2,
        reach=2.0,
        second_try=inf,
    ),
)

"""The tuned numbers of the first-order solver. They change its speed, and never what it proves.

X is measured in the problem's own unit, and distances between energies in tolerances. A rule should
save a tenth of the work or rescue a kind of problem. `benchmarks/ablation.py` switches each one off.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class StepParameters:
    # The unit of X, in typical multipliers.
    x_unit: float = 4.0
    # The share of the interior point in the first y. A scale made for the guess alone holds back correlation.
    interior_share: float = 0.2
    # The step length ρ.
    relaxation: float = 1.8
    # The steps that Anderson's method mixes.
    memory: int = 15
    # A mixed step that multiplies ‖F‖ by more than this is taken back.
    safeguard: float = 2.0
    # Single precision serves while ‖F‖ exceeds this share of ‖Z‖.
    single_precision: float = 4e-6
    # The share of ‖F‖ by which a projection may be off.
    inexactness: float = 0.3
    # G is stiffened along at most so many directions that could diverge. Then all steps are damped.
    stiff_directions: int = 8


@dataclass(frozen=True)
class ScaleParameters:
    # The scale is renewed after this many steps, and then whenever their count has doubled.
    first_renewal: int = 10
    # A run from an earlier solution keeps its first scale for this many steps.
    first_warm_renewal: int = 100
    # A smaller diagonal entry of X counts as zero.
    x_floor: float = 1e-2
    # A smaller diagonal entry of S counts as zero.
    s_floor: float = 1e-5
    # S is uncertain by this multiple of ‖F‖, which adds to its floor.
    s_uncertainty: float = 1e-2
    # What ‖F‖ is taken to be for blocks that have had no step yet.
    cold_residual: float = 0.1
    # The exponent on a row's ratio of X's travel to S's, in its weight.
    row_exponent: float = 0.4


@dataclass(frozen=True)
class PenaltyParameters:
    # The σ that most runs need.
    usual: float = 3.0
    # Late in a run S drifts at no cost, so σ is drawn toward the usual one with this exponent.
    pull: float = 0.7
    # The exponent on the ratio of X's travel to S's. That ratio falls about as σ⁻².
    exponent: float = 0.35
    # The least number of steps between changes of σ.
    interval: int = 15
    # A smaller factor on σ is not worth the loss of the mixing's memory.
    least_change: float = 1.2
    # Before this step the violations of S come and go, and none is magnified.
    first_magnification: int = 50
    # An objective that falls by more than this between two changes of σ is creeping down a valley.
    creep: float = 0.15
    # Whether it must also lie below its lows in the dips of this scale. Dips would feed one that only swings.
    needs_new_low: bool = True
    # At a larger error estimate the objective only swings, and dips would add to that.
    creep_estimate: float = 100.0
    # In a valley σ dips by this factor for one interval.
    dip: float = 0.1
    # No dip goes below this σ, or y would overshoot the valley's end.
    lowest_dip: float = 0.06


@dataclass(frozen=True)
class OperatorParameters:
    # A cold run holds their X at zero for this many steps.
    warm_up: int = 20
    # Their penalty, over σ.
    penalty: float = 2.0
    # Their penalty, over the one that their Gram matrix allows for. X meets little of a change of M.
    penalty_ratio: float = 10.0
    # Beyond this many rows that ratio grows in proportion, or the Gram matrix would hold y back in valleys.
    large_block: float = 15_000
    # X fills more of a small block, so that ratio is at most the largest block's rows to this power.
    # Without this limit a resumed run, whose X has its full rank at once, swings widely.
    ratio_exponent: float = 1 / 3
    # Whenever σ is reconsidered, the scale may magnify so many violated directions of each block.
    magnified: int = 2
    # It aims at this strength of their coupling to y. Steps diverge from 4/3 on.
    wanted_coupling: float = 0.15
    # A weaker coupling counts as this one, since a large change of scale shakes y.
    weakest_coupling: float = 3e-3
    # Their Gram matrix leaves out the scale's mixing of rows that is weaker than this.
    correlation: float = 0.25
    # The steps that Anderson's method mixes. Each costs a product.
    memory: int = 5
    # The mixture must advance by this many plain steps, or its sketch would hold it back in valleys.
    least_advance: float = 1.0
    # The largest factor on σ that their followed eigenvectors survive.
    penalty_jump: float = 10.0
    # Before this step a falling objective is no sign of a valley.
    first_dip: int = 60
    # The eigenvectors that are followed beyond the positive ones.
    spare: int = 2
    # Davidson's steps in a projection.
    corrections: int = 2
    # Whether those steps go on in the direction of the last projection's.
    keeps_trend: bool = True
    # An eigenvalue below this share of a projection's allowed error is not worth its column.
    negligible: float = 0.2
    # Their share of a margin. Many of their eigenvalues lie just above zero, so it is dear.
    margin_share: float = 0.25
    # What the upper bound spends on a margin with them, since their test of definiteness needs more.
    margin_budget: float = 0.35
    # As for the proofs of other blocks. Theirs allow no jump of σ, and so cannot start as far away.
    steps_per_tolerance: float = 80.0


@dataclass(frozen=True)
class TileParameters:
    # They come with a good X to start from, so y has farther to go than X, and the usual σ is larger.
    penalty: float = 15.0
    # The steps that Anderson's method mixes. Each is a very long vector.
    memory: int = 8
    # Their lower bound gains early, so a run that is cut short spends this share of its steps on it.
    last_share: float = 1.0


@dataclass(frozen=True)
class NewtonParameters:
    # No trial comes before this step.
    first_step: int = 300
    # ADMM is slow if ‖F‖ falls by less than this factor in 100 steps.
    slow: float = 3.0
    # The share of the run's work so far that Newton may spend before it is judged.
    trial: float = 0.15
    # The first regularisation μ of (3.9).
    mu: float = 0.02
    # The share τ of ‖F‖ that the linear system may leave (3.10).
    tau: float = 0.3
    # The most steps of conjugate gradients.
    cg_steps: int = 200


@dataclass(frozen=True)
class ProofParameters:
    # The error estimate at which a short run attempts a proof. It runs high.
    first_estimate: float = 4.5
    # A longer run's estimate runs higher still: by one tolerance in this many steps.
    steps_per_tolerance: float = 25.0
    # The steps under one penalty, in a first attempt.
    stage: int = 6
    # The factor by which σ changes from stage to stage.
    factor: float = 2.5
    # The factor by which it first rises for the upper bound, where the blocks can follow.
    jump: float = 1000.0
    # The σ of the lower bound's first stage. A jump to a lower one would freeze X's errors.
    low_penalty: float = 0.03
    # A first attempt is too early if its first stages lower the objective by more than this.
    steep_fall: float = 3.0
    # After a lower bound that has left no room, σ dips for this share of the steps so far.
    dip_share: float = 0.5
    # The floor of S in the lower bound's scale. That bound weighs all rows alike.
    s_floor: float = 1e-2
    # The lower bound is near enough at this distance below the optimum.
    near: float = 0.5
    # No upper bound is sought with less room than this above the optimum.
    least_gap: float = 0.6
    # What the upper bound spends on a margin.
    margin_budget: float = 0.15
    # What it spends on a share of the interior point. Each failed test of definiteness doubles that.
    interior_cost: float = 0.25
    # Its point is tested once a stage has raised the objective by less than this.
    settled_rise: float = 0.1


@dataclass(frozen=True)
class Parameters:
    step: StepParameters = StepParameters()
    scale: ScaleParameters = ScaleParameters()
    penalty: PenaltyParameters = PenaltyParameters()
    operator: OperatorParameters = OperatorParameters()
    tile: TileParameters = TileParameters()
    newton: NewtonParameters = NewtonParameters()
    proof: ProofParameters = ProofParameters()


DEFAULTS = Parameters()

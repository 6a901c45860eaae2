"""What each rule of the first-order solver saves. A new rule belongs in `RULES`, and stays only if it pays.

    python benchmarks/ablation.py DATA_FOLDER [GROUP.FIELD=VALUE ...]

Without settings it tries all rules. With them, it compares those parameters with the defaults.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import inf
from pathlib import Path
from statistics import geometric_mean

from ablation_cases import CASES, KINDS
from counting import counted
from records import Figures, Records, Row, markdown_table

from v2rdm.sdp.parameters import DEFAULTS, Parameters

MOST_STEPS = 3000
# A run has failed once it has taken this many times the steps of the defaults.
PATIENCE = 2

SMALL = ("low rank",)
LARGE = ("large",)
COFACTOR = ("cofactor",)
BASIS = ("large basis",)
OPERATORS = (*SMALL, *LARGE)
STORED = ("stored", "tight stored", "3POS")
PROVEN = (*OPERATORS, *STORED)
ALL = (*PROVEN, "SDPLIB")
# A rule whose gain is plain on the cheap problems is not tried on the others.
CHEAP = (*STORED, "SDPLIB")
WITH_TIGHT = (*PROVEN, "tight")
COLUMNS = {
    "all": tuple(KINDS),
    "stored": ("stored", "3POS", "SDPLIB"),
    "small T2′": SMALL,
    "large T2′": (*LARGE, *COFACTOR, *BASIS),
    "tight": ("tight stored", "tight"),
}


@dataclass(frozen=True)
class Rule:
    kinds: Sequence[str]  # Those on which it is tried.
    off: dict[str, object]  # The parameters that switch it off.
    seed: int = 0


RULES = {
    "none: the noise": Rule(ALL, {}, seed=1),
    "the scale's renewal": Rule(STORED, {"scale.first_renewal": 10**6}),
    "Anderson's mixing": Rule(CHEAP, {"step.memory": 0}),
    "the long step": Rule(CHEAP, {"step.relaxation": 1.0}),
    "the interior point in the start": Rule(PROVEN, {"step.interior_share": 0.0}),
    "following the eigenvectors of stored blocks": Rule(STORED, {"step.inexactness": 0.0}),
    "the adaptive penalty": Rule(CHEAP, {"penalty.exponent": 0.0}),
    "its pull toward the usual value": Rule(WITH_TIGHT, {"penalty.pull": 0.0}),
    "the rows' weights": Rule(STORED, {"scale.row_exponent": 0.0}),
    "the operator blocks' higher penalty": Rule(SMALL, {"operator.penalty_ratio": 1.0}),
    "the mixture's least advance": Rule((*OPERATORS, "tight"), {"operator.least_advance": -inf}),
    "Davidson's trend": Rule(LARGE, {"operator.keeps_trend": 0}),
    "dropping small eigenvalues": Rule(LARGE, {"operator.negligible": 0.0}),
    "earlier proofs in long runs": Rule(
        (*SMALL, "tight", "tight stored"),
        {"proof.steps_per_tolerance": inf, "operator.steps_per_tolerance": inf},
    ),
    "giving up an early proof": Rule(LARGE, {"proof.steep_fall": inf}),
    "the dip of a creeping energy": Rule(OPERATORS, {"penalty.creep": inf}),
    "the dip after a failed proof": Rule(SMALL, {"proof.dip_share": 0.0}),
    "stiffening before damping": Rule(COFACTOR, {"step.stiff_directions": 0}),
    "a new low before each dip": Rule(COFACTOR, {"penalty.needs_new_low": 0}),
    "magnifying violated directions": Rule(BASIS, {"operator.magnified": 0}),
}


def changed(settings: dict[str, object]) -> Parameters:
    parameters = DEFAULTS
    for name, value in settings.items():
        group, field = name.split(".")
        parameters = replace(parameters, **{group: replace(getattr(parameters, group), **{field: value})})
    return parameters


@cache
def loaded(case: str, data: Path) -> object:
    return CASES[case].load(data)


def measure(case: str, data: Path, rule: Rule, most_steps: int) -> Figures:
    solve = partial(CASES[case].solve, loaded(case, data), rule.seed, most_steps)
    return counted(solve, changed(rule.off))


def reference(case: str, data: Path) -> Figures:
    run = partial(measure, case, data, Rule(ALL, {}), MOST_STEPS)
    figures = Records("ablation").measured(case, "defaults", run)
    if not figures["converged"]:
        raise RuntimeError(f"{case} does not converge with the defaults")
    return figures


def _mean_over(kinds: Sequence[str], ratios: dict[str, float]) -> str:
    tried = [ratios[case] for kind in kinds for case in KINDS[kind] if case in ratios]
    return f"{geometric_mean(tried):.2f}" if tried else ""


def row(name: str, rule: Rule, data: Path, is_recorded: bool = True) -> Row:
    ratios = {}
    failures = []
    for case in (case for kind in rule.kinds for case in KINDS[kind]):
        default = reference(case, data)
        run = partial(measure, case, data, rule, PATIENCE * default["steps"])
        figures = Records("ablation").measured(case, name, run) if is_recorded else run()
        ratios[case] = figures["work"] / default["work"]
        if not figures["converged"]:
            failures.append(case)
    worst = max(ratios, key=ratios.__getitem__)
    return {
        "rule switched off": name,
        "problems": len(ratios),
        **{label: _mean_over(kinds, ratios) for label, kinds in COLUMNS.items()},
        "worst": f"{ratios[worst]:.1f}, {worst}",
        "not converged": ", ".join(failures) if len(failures) < 3 else len(failures),
    }


def table(data: Path) -> list[Row]:
    return [row(name, rule, data) for name, rule in RULES.items()]


def number(text: str) -> float:
    return int(text) if text.isdigit() else float(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("settings", nargs="*", metavar="GROUP.FIELD=VALUE")
    arguments = parser.parse_args()
    if arguments.settings:
        settings = {name: number(value) for name, value in (text.split("=") for text in arguments.settings)}
        name = ", ".join(arguments.settings)
        rows = [row(name, Rule(tuple(KINDS), settings), arguments.data, is_recorded=False)]
    else:
        rows = table(arguments.data)
    print(markdown_table(rows))


if __name__ == "__main__":
    main()

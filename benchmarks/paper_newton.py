"""The paper's Table 5.2: its plain ADMM, SSNSDP on top of that ADMM, and our default.

The plain ADMM is our fixed-point map without a scale and without mixing. All three stop once η_p and η_d are
below the paper's 1e-6, and none proves a bound.
"""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
from large_cases import molecule
from peer_cases import T2
from records import Figures, Records, Row, scientific, seconds

from v2rdm import sdp
from v2rdm.builder import Structure
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.working import working_orbitals
from v2rdm.sdp.backend.scale import Floors
from v2rdm.sdp.blocks.collection import Blocks
from v2rdm.sdp.device import Device
from v2rdm.sdp.history import History
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.parameters import DEFAULTS
from v2rdm.sdp.problem import Problem
from v2rdm.sdp.settings import Settings
from v2rdm.sdp.solution import Iterate, Step
from v2rdm.sdp.solver import solve_with
from v2rdm.sdp.ssnsdp.admm import Admm
from v2rdm.sdp.ssnsdp.estimate import report
from v2rdm.sdp.ssnsdp.fixed_point import FixedPointMap
from v2rdm.sdp.ssnsdp.newton import Newton, Switch
from v2rdm.sdp.ssnsdp.units import Units

ACCURACY = 1e-6
# The paper's step length, with exact projections and no mixing.
PLAIN = replace(DEFAULTS, step=replace(DEFAULTS.step, relaxation=1.618, memory=0, inexactness=0.0))
# σ is multiplied or divided by this factor, once in so many steps, if η_p and η_d differ by more than it.
BALANCING_FACTOR = 1.5
BALANCING_STEPS = 20


class System(NamedTuple):
    atoms: str  # In bohr.
    spin: int
    paper_admm: int
    paper_ssnsdp: int
    most_steps: int  # A run is stopped after the work of so many ADMM steps. The paper allows 20,000.


# Both are in STO-6G, as the paper's BeO is. It has BH in a double-zeta basis.
SYSTEMS = {
    "BH": System("B 0 0 0; H 0 0 2.32890", 0, 4362, 650, 20_000),
    "BeO": System("Be 0 0 0; O 0 0 2.51504", 0, 7521, 615, 4000),
}


class Finished(Exception):
    pass


def problem_of(system: System, data: Path) -> Problem:
    integrals = molecule(system.atoms, "sto-6g", data, spin=system.spin, unit="bohr")
    hamiltonian = Hamiltonian.from_arrays(*integrals)
    orbitals = working_orbitals(hamiltonian, 1e-10, True)
    working = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
    structure = Structure(working.orbsym, working.nelec, T2)
    return replace(structure.problem(working), guess=structure.guess(orbitals.mixing))


def is_accurate(step: Step) -> bool:
    return max(step.eta_p, step.eta_d) < ACCURACY


def plain(problem: Problem, most_steps: int, takes_newton: bool) -> list[Step]:
    blocks = Blocks.of(problem, PLAIN, Device(Workers()), inf)
    y = problem.interior
    s = problem.a @ y + problem.c
    start = Iterate(y, np.zeros_like(s), s, sigma=1.0, interior=False)
    # Floors that outweigh X and S make the scale the identity.
    floors = Floors(1e12, 1e12)
    admm = Admm.starting(FixedPointMap(problem, blocks, Units(1.0, 1.0), PLAIN.step, 1.0), start, floors)
    history = History(problem, lambda _: ACCURACY, time.process_time, None)
    switch = Switch(PLAIN.newton)
    newton = Newton(PLAIN.newton)
    steps = history.steps
    most_work = most_steps * admm.work
    while admm.work < most_work and not (steps and is_accurate(steps[-1])):
        is_newton = switch.wants_newton(admm, len(steps), may_begin=takes_newton)
        if is_newton:
            newton.step(admm)
        else:
            admm.step()
        history.record(report(admm.map, admm.point, "newton" if is_newton else "admm"))
        if not is_newton and len(steps) % BALANCING_STEPS == 0:
            balance(admm, steps[-BALANCING_STEPS:])
    return steps


def balance(admm: Admm, recent: list[Step]) -> None:
    """A larger σ lowers η_d and raises η_p."""
    ratio = np.exp(np.mean([np.log(step.eta_d / step.eta_p) for step in recent]))
    if max(ratio, 1 / ratio) > BALANCING_FACTOR:
        admm.multiply_penalty(BALANCING_FACTOR ** np.sign(ratio - 1))


def default(problem: Problem, most_steps: int) -> list[Step]:
    steps = []

    def observe(step: Step, _: object) -> None:
        steps.append(step)
        if is_accurate(step):
            raise Finished

    settings = Settings(conv_tol=1e-12, polish=False, max_cycle=most_steps)
    with suppress(Finished):
        solve_with(problem, settings, observer=observe, threads=1, proves=False)
    return steps


METHODS = {
    "plain ADMM": partial(plain, takes_newton=False),
    "SSNSDP on it": partial(plain, takes_newton=True),
    "our default": default,
}


def measure(system: System, method: str, data: Path) -> Figures:
    problem = problem_of(system, data)
    started = time.process_time()
    steps = METHODS[method](problem, system.most_steps)
    return {
        "steps": len(steps),
        "newton": sum(step.phase == "newton" for step in steps),
        "cpu": time.process_time() - started,
        "residual": max(steps[-1].eta_p, steps[-1].eta_d),
        "energy": steps[-1].objective,
    }


def optimum(system: System, data: Path) -> Figures:
    return {"energy": sdp.solve(problem_of(system, data), conv_tol=1e-7).objective}


def row(name: str, method: str, data: Path) -> Row:
    system = SYSTEMS[name]
    records = Records("paper_newton")
    figures = records.measured(name, method, partial(measure, system, method, data))
    error = figures["energy"] - records.measured(name, "optimum", partial(optimum, system, data))["energy"]
    steps = str(figures["steps"] - figures["newton"])
    papers_steps = {"plain ADMM": system.paper_admm, "SSNSDP on it": system.paper_ssnsdp}
    return {
        "system": name,
        "method": method,
        "steps": f"{steps} + {figures['newton']}" if figures["newton"] else steps,
        "processor time, s": seconds(figures["cpu"]),
        "residual": scientific(figures["residual"], 1),
        "energy − optimum, Eh": scientific(error),
        "the paper's steps": papers_steps.get(method, ""),
    }


def table(data: Path) -> list[Row]:
    return [row(name, method, data) for name in SYSTEMS for method in METHODS]

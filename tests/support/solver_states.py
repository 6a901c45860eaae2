"""The solver's state, for tests of single steps."""

from dataclasses import replace

from v2rdm.builder import Structure
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.parameters import DEFAULTS
from v2rdm.sdp.run import Run
from v2rdm.sdp.settings import Settings
from v2rdm.sdp.ssnsdp import admm
from v2rdm.sdp.ssnsdp.fixed_point import State

# Exact projections in double precision, so that differences can be taken.
EXACT = replace(
    DEFAULTS,
    admm=replace(DEFAULTS.admm, single_precision=1e9, inexactness=0.0),
)


def low_rank_problem(hamiltonian, conditions):
    structure = Structure(hamiltonian.orbsym, hamiltonian.nelec, conditions, low_rank=True)
    return replace(structure.problem(hamiltonian), guess=structure.guess())


def state_after(problem, steps):
    state = State(Run(problem, Settings(polish=False), Workers(), parameters=EXACT))
    admm.begin(state, None)
    for _ in range(steps):
        admm.step(state)
    return state

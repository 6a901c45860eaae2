"""The solver after a few steps, for tests of single steps."""

from dataclasses import replace
from math import inf

import numpy as np

from v2rdm.builder import Structure
from v2rdm.sdp.backend.scale import Floors, Scale, row_groups
from v2rdm.sdp.blocks.collection import Blocks
from v2rdm.sdp.certify.bounds import Bounds
from v2rdm.sdp.device import Device
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.parameters import DEFAULTS
from v2rdm.sdp.ssnsdp.start import cold_start
from v2rdm.sdp.ssnsdp.units import Units

# Exact projections in double precision, so that differences can be taken.
EXACT = replace(DEFAULTS, step=replace(DEFAULTS.step, single_precision=inf, inexactness=0.0))


def low_rank_problem(hamiltonian, conditions):
    structure = Structure(hamiltonian.orbsym, hamiltonian.nelec, conditions, low_rank=True)
    return replace(structure.problem(hamiltonian), guess=structure.guess())


def random_scale(block, rng):
    def entries(factor):
        return lambda rows: factor[rows] @ factor[rows].swapaxes(1, 2)

    x, s = map(entries, rng.standard_normal((2, block.size, 2)))
    scale = Scale.balancing(row_groups(block.labels), x, s, Floors(0.1, 0.1), np.ones(block.size))
    return scale.diagonalising(s)


def admm_after(problem, steps):
    """Any operator blocks are still held at zero."""
    units = Units.of(problem, Bounds(problem, Workers()), EXACT.step)
    admm = cold_start(problem, Blocks.of(problem, EXACT, Device(Workers()), inf), units, EXACT)
    return stepped(admm, steps)


def released(admm):
    floors = admm.map.units.floors(EXACT.scale.cold_residual, EXACT.scale)
    admm.rescale(floors, admm.map.sigma, blocks=admm.map.blocks.released())
    return admm


def stepped(admm, steps):
    for _ in range(steps):
        admm.step()
    return admm

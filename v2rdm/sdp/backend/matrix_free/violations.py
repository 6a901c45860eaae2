"""The directions in which operator blocks are most violated, and how strongly an X along each moves y."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...parallel.communicator import Communicator
from .leading import Followed, lowest_followed
from .operators import Cores
from .stack import ScaledStack, Stacks


class Violations(NamedTuple):
    """Those of one stack."""

    directions: np.ndarray  # Orthonormal columns v, by ascending vᵀ M v.
    responses: np.ndarray  # To Aᵀ (v vᵀ), with a row for each block. It is infinite where vᵀ M v ≥ 0.


def measured_violations(
    stacks: Stacks,
    scaled: Sequence[ScaledStack],
    followed: Sequence[Followed],
    cores: Cores,
    y: np.ndarray,
    count: int,
    response: Callable[[np.ndarray], float],
    comm: Communicator,
) -> list[Violations]:
    """At most `count` in each block, among the followed vectors. All processes join in each `response`."""
    at_y = cores.at(y)
    costs = [stack.cost(known.width) for stack, known in zip(stacks, followed, strict=True)]
    lowest = stacks.each(lambda index: lowest_followed(scaled[index], followed[index], at_y, count), costs)
    found = [Violations(directions, np.full(values.shape, np.inf)) for values, directions in lowest]

    # Processes that share a stack know it by the same name.
    own = {}
    for index, (values, _) in enumerate(lowest):
        name = stacks[index].comm.collect((comm.rank, index))[0]
        for block, column in np.argwhere(values < 0).tolist():
            own[name, block, column] = index
    for key in sorted(set(chain(*comm.collect(list(own))))):
        if key not in own:
            response(np.zeros_like(y))
            continue
        _, block, column = key
        index = own[key]
        directions, responses = found[index]
        choice = np.zeros((*responses.shape, 1))
        choice[block, column] = 1.0
        direction = stacks[index].products.combined(directions, choice)
        adjoint, _ = cores.affine_form(scaled[index].gathered_terms(direction, np.float64))
        responses[block, column] = response(adjoint)
    return found

"""The state that an analysis treats: one of a degenerate level, where the SDP has returned their mixture."""

from dataclasses import replace

from ...plugin.one_state import one_state
from ..source.state import State
from .degeneracy import Level, level_of

_LEAST_ERROR = 1e-9  # hartree


def single_state(state: State, method: str) -> tuple[State, Level]:
    """With its nearness to other states. `method` is the caller's name, for messages."""
    single, error = _singled_out(state, method)
    return single, level_of(single, error)


def unmixed(state: State, method: str) -> State:
    return _singled_out(state, method)[0]


def _singled_out(state: State, method: str) -> tuple[State, float]:
    """The state, and the error of the solve that gave it."""
    if state.options is None:  # a wave function is no mixture
        return state, state.accuracy.noise
    electrons = sum(state.hamiltonian.nelec)
    unpaired = state.twice_spin(method)
    top = replace(state.hamiltonian, nelec=((electrons + unpaired) // 2, (electrons - unpaired) // 2))
    tolerance = state.tolerance if state.accuracy.converged else max(state.tolerance, state.accuracy.noise)
    found = one_state(top, state.one, state.two, replace(state.options, conv_tol=tolerance), method)
    if found is None:
        return state, state.accuracy.noise
    error = found.result.error_estimate
    accuracy = replace(
        state.accuracy, energy_error=max(state.accuracy.energy_error, error), field=found.field
    )
    alpha, beta = state.spin_densities()
    rdms = found.result.active_rdms.lowered(unpaired / 2, round((alpha - beta).trace()) / 2)
    return state.with_rdms(rdms, accuracy), max(error, _LEAST_ERROR)

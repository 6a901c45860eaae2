"""One state of a degenerate level, where the SDP has returned their mixture.

A field that prefers one state splits the level. Conditions that are not exact put the mixture below each of
its states, so the field is raised until it outweighs that too.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pyscf.lib.logger import QUIET, Logger

from ...model.hamiltonian import transform
from ...plugin.orbital_steps import field_strength, in_a_field, is_another_state, is_cheap, open_shell
from ...run.session import Session
from ..source.state import State
from .commutators import contract
from .degeneracy import OUTWEIGHED, Level, level_of
from .modes import SOFT

_POLISHED, _TIGHTEST = 1e-6, 1e-9  # tolerances
_STRONGEST = 0.03  # hartree; a stronger field would mix in other levels
_PURE, _MIXED = 0.25, 0.5  # impurities
_SETTLED = 0.01  # the change of an RDM element in a field ten times stronger
_POLARISATIONS = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])


def single_state(state: State, method: str) -> tuple[State, Level]:
    """The state itself unless it may be a mixture. `method` is the caller's name, for messages."""
    level = level_of(state, state.accuracy.noise)
    if state.options is None:
        return state, level
    pairs = _degenerate_pairs(state, level)
    if pairs.any():
        if found := _split(state, level, pairs, method):
            return found
    elif (shell := _suspect_shell(state, level, state.options.conditions)) is not None:
        return _probed(state, level, shell, method) or (state, level)
    elif _impurity(state, level, level.gaps < 10 * SOFT) < _MIXED:
        return state, level
    warnings.warn(
        f"{method}: the RDMs may mix the states of a degenerate level, and none could be singled out. The "
        "values may belong to no state. A converged run with the T2' condition helps",
        stacklevel=3,
    )
    return state, level


def _impurity(state: State, level: Level, pairs: np.ndarray) -> float:
    """Near 0 for one state, and 1 for the equal mixture, by the pair of orbitals that looks purest.

    In one state `n_x − n_y` is sharp for some axes x and y of the pair. In the mixture all axes are alike.
    """
    ratios = []
    for pair in np.argwhere(np.triu(pairs)):
        axes = level.orbitals[:, pair]
        one, two = axes.T @ state.one @ axes, contract("pqrs,pi,qj,rk,sl->ijkl", state.two, *[axes] * 4)
        covariance = two + np.einsum("ps,qr->pqrs", one, np.eye(2)) - np.multiply.outer(one, one)
        low, high = np.linalg.eigvalsh(
            contract("apq,pqrs,brs->ab", _POLARISATIONS, covariance, _POLARISATIONS)
        )
        ratios.append(low / max(high, _SETTLED))
    return min(ratios, default=0.0)


def _degenerate_pairs(state: State, level: Level) -> np.ndarray:
    """A mask of the pairs of natural orbitals whose states the SDP cannot have told apart."""
    soft = level.gaps < SOFT
    if soft.any() and _impurity(state, level, soft) > _PURE:
        return soft
    pairs = level.gaps < OUTWEIGHED * field_strength(state.tolerance)
    shell = open_shell(level.occupations)
    if not pairs.any() and shell is not None and len(shell) <= 3:
        # A finite point group has no rotation that stays within the level. But its degenerate orbitals,
        # two or three, show a Jahn–Teller state if they share fewer unpaired electrons than that.
        alpha, beta = state.spin_densities()
        unpaired = abs(np.trace(level.orbitals[:, shell].T @ (alpha - beta) @ level.orbitals[:, shell]))
        within = _pairs_within(level, shell)
        if 0.5 < unpaired < len(shell) - 0.5 and _impurity(state, level, within) > _PURE:
            return within
    return pairs


def _pairs_within(level: Level, shell: np.ndarray) -> np.ndarray:
    """A mask of the shell's pairs whose rotation changes the state."""
    members = np.isin(np.arange(len(level.occupations)), shell)
    return np.outer(members, members) & np.isfinite(level.pair_gaps)


def _suspect_shell(state: State, level: Level, conditions: str) -> np.ndarray | None:
    """Equally filled orbitals that may hold a Jahn–Teller state, though no spin shows it.

    Rotating them then costs less than moving charge between atoms. That is a rough rule, so it only spares a
    large system its second solve.
    """
    shell = open_shell(level.occupations)
    if shell is None:
        return None
    gap = level.pair_gaps[np.ix_(shell, shell)].min()
    repulsion = np.einsum("pppp->p", transform(state.hamiltonian.eri, level.orbitals))[shell].mean()
    return shell if gap < (np.inf if is_cheap(len(state.one), conditions) else abs(repulsion)) else None


def _split(state: State, level: Level, pairs: np.ndarray, method: str) -> tuple[State, Level] | None:
    """The state in the weakest field that leaves it pure, or beyond which it no longer changes."""
    gap = level.gaps[pairs & (level.gaps < SOFT)].max(initial=0.0)
    weakest = max(field_strength(np.sqrt(state.tolerance * _tighter(state.tolerance))), gap / OUTWEIGHED)
    strengths = np.unique(np.minimum(weakest * 10.0 ** np.arange(6), max(weakest, _STRONGEST)))
    last = None
    for single, error in _in_fields(state, level.orbitals[:, pairs.any(axis=1)], strengths, method):
        if (
            last
            and is_another_state(last[0].two, state.two)
            and np.abs(single.two - last[0].two).max() < _SETTLED
        ):
            return last[0], level_of(*last)
        if _impurity(single, level, pairs) < _PURE:
            return single, level_of(single, error)
        last = single, error
    return None


def _probed(state: State, level: Level, shell: np.ndarray, method: str) -> tuple[State, Level] | None:
    """The state in a weak field, if that makes a pure state out of a mixture."""
    pairs = _pairs_within(level, shell)
    if _impurity(state, level, pairs) < _MIXED:
        return None
    strengths = np.array([field_strength(state.tolerance)])
    for single, error in _in_fields(state, level.orbitals[:, shell], strengths, method):
        if _impurity(single, level, pairs) < _MIXED and is_another_state(single.two, state.two):
            return single, level_of(single, error)
    return None


def _in_fields(
    state: State, shell: np.ndarray, strengths: np.ndarray, method: str
) -> Iterator[tuple[State, float]]:
    """The state in each field and the error of its solve, for as long as the solves converge."""
    if state.options is None or not state.accuracy.converged:
        return
    electrons, unpaired = sum(state.hamiltonian.nelec), state.twice_spin(method)
    top = replace(state.hamiltonian, nelec=((electrons + unpaired) // 2, (electrons - unpaired) // 2))
    session, options = Session(), replace(state.options, conv_tol=_tighter(state.tolerance))
    for strength in strengths:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "v2RDM did not converge")  # the run's own tolerance will do
            result = session.solve(in_a_field(top, shell, strength), options, Logger(verbose=QUIET))
        if not result.error_estimate <= state.tolerance:
            return
        error = max(state.accuracy.energy_error, result.error_estimate)
        accuracy = replace(state.accuracy, energy_error=error, field=strength)
        yield state.with_rdms(result.active_rdms, accuracy), max(result.error_estimate, _TIGHTEST)


def _tighter(tolerance: float) -> float:
    """A run that reached the polish gains two digits in a few more steps, which allows a weaker field."""
    return max(tolerance / 100, min(tolerance, _TIGHTEST)) if tolerance <= _POLISHED else tolerance

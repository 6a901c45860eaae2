"""The solves that an estimate rests on: FCI and the SDP in small spaces, and PQG in all orbitals."""

import warnings
from dataclasses import replace

import numpy as np

from ...builder import parse_conditions
from ...builder.algebra.conditions import keeps_three_rdm
from ...model.hamiltonian import Hamiltonian
from ...plugin.fci.small_space import (
    LARGEST_WINDOW,
    Window,
    is_cheap,
    largest_window,
    leading_window,
    spare_memory,
    window_hamiltonian,
)
from ...plugin.fci.states import EXACT_RESIDUAL, Search
from ...plugin.fci.symmetry import Symmetry
from ...result import Result
from ...run.options import Options
from ...run.session import Session
from ..source.solved import Progress
from .rule import Evidence, SmallSpace

_PQG = "PQG"
_SMALLER_WINDOW = 8
_LARGEST_WINDOW_WITHOUT_T2 = 10  # beyond it, FCI would cost more than PQG in 26 orbitals
_RESIDUAL = 1e-3  # of FCI in a window, in hartree; the energy's error is of second order in it
# The tolerances of the solves, as shares of the energy that the orbitals beyond the smaller window gain.
_PQG_TOLERANCE = 5e-3
_WINDOW_TOLERANCE = 1e-3
_TIGHTEST = 1e-4
_LOOSEST = 1e-3  # of a solve in place of the result's
_MOST_STEPS = 600  # of a solve in a window. What remains of its error goes into the uncertainty.


def solver_error(result: Result) -> float:
    """How far the SDP's optimum may lie from `e_tot`."""
    if result.converged:
        return result.error_estimate
    error = max(result.error_estimate, abs(result.e_tot - result.e_lower))
    return error if np.isfinite(result.error_estimate) else np.inf


class Survey:
    """Solves a result's Hamiltonian again, in its natural orbitals. `max_memory` is in MB."""

    def __init__(self, result: Result, max_memory: float, progress: Progress) -> None:
        nelec = result.hamiltonian.nelec
        self._result = result
        self._progress = progress
        self._hamiltonian = replace(result.hamiltonian, nelec=(max(nelec), min(nelec)))
        self._norb = self._hamiltonian.norb
        self._fci_memory = spare_memory(self._norb, max_memory)
        self._sdp_memory = max_memory - 8e-6 * 4 * self._norb**4  # the result holds its integrals and RDMs
        density = result.active_rdms.spin_summed_one()
        self._natural = Symmetry.of_integrals(self._hamiltonian).natural_orbitals(density)

    def exact_energy(self) -> float | None:
        """FCI in all orbitals, if that is cheap."""
        whole = Window(0, self._norb, self._hamiltonian.nelec)
        if not is_cheap(whole, self._natural, self._fci_memory):
            return None
        return self._fci(self._in_window(whole), EXACT_RESIDUAL)

    def evidence(self, most_orbitals: int = LARGEST_WINDOW) -> Evidence:
        conditions = _conditions_to_extrapolate(self._result)
        if conditions != self._result.settings["conditions"]:
            return self._evidence_under(conditions, most_orbitals)
        has_t2 = "T2" in conditions
        windows = self._windows(most_orbitals if has_t2 else min(most_orbitals, _LARGEST_WINDOW_WITHOUT_T2))
        hamiltonians = [self._in_window(window) for window in windows]
        exact = [self._fci(hamiltonian, _RESIDUAL) for hamiltonian in hamiltonians]
        gain = exact[0] - self._result.e_tot
        loose = max(_PQG_TOLERANCE * gain, solver_error(self._result), _TIGHTEST)
        tight = max(_WINDOW_TOLERANCE * gain, solver_error(self._result) / 2, _TIGHTEST)
        tolerance = tight if has_t2 else loose

        spaces = []
        for window, hamiltonian, e_fci in zip(windows, hamiltonians, exact, strict=True):
            small = self._solve(hamiltonian, conditions, tolerance)
            space = SmallSpace(
                orbitals=window.norb,
                e_fci=e_fci,
                e_sdp=max(small.e_tot, small.e_lower),
                solver_error=solver_error(small),
                step=self._step(small, loose),
                outside_fraction=self._outside_fraction(window),
            )
            spaces.append(space)
        whole = self._result
        e_sdp = max(whole.e_tot, whole.e_lower)
        return Evidence(e_sdp, whole.e_lower, solver_error(whole), self._step(whole, loose), tuple(spaces))

    def _evidence_under(self, conditions: str, most_orbitals: int) -> Evidence:
        """From a new solve and its natural orbitals. The result's own bound may be the better one."""
        tolerance = np.clip(solver_error(self._result), _TIGHTEST, _LOOSEST)
        solved = self._solve(self._hamiltonian, conditions, tolerance)
        evidence = Survey(solved, self._sdp_memory, self._progress).evidence(most_orbitals)
        return replace(evidence, e_lower=max(evidence.e_lower, self._result.e_lower))

    def _windows(self, most_orbitals: int) -> list[Window]:
        nelec = self._hamiltonian.nelec
        larger = largest_window(self._natural, nelec, self._fci_memory, most_orbitals)
        smaller = leading_window(self._natural, nelec, min(_SMALLER_WINDOW, larger.norb - 2))
        return [smaller, larger] if smaller.norb < larger.norb else [larger]

    def _in_window(self, window: Window) -> Hamiltonian:
        return window_hamiltonian(self._hamiltonian, self._natural, window)

    def _outside_fraction(self, window: Window) -> float:
        """Each orbital counts by its own distance from 0 or 2, so that idle ones do not dilute the mean."""
        fractions = np.delete(self._natural.fractions, window.orbitals)
        return float(fractions @ fractions / fractions.sum()) if fractions.any() else 0.0

    def _step(self, result: Result, tolerance: float) -> float | None:
        if "T2" not in result.settings["conditions"]:
            return None
        return result.e_tot - self._solve(result.hamiltonian, _PQG, tolerance).e_tot

    def _fci(self, hamiltonian: Hamiltonian, residual: float) -> float:
        self._progress.begin(f"FCI in {hamiltonian.norb} of {self._norb} orbitals")
        return Search(hamiltonian, self._fci_memory, residual, self._progress.tick).lowest_level()[0].energy

    def _solve(self, hamiltonian: Hamiltonian, conditions: str, tolerance: float) -> Result:
        self._progress.begin(f"{conditions} in {hamiltonian.norb} of {self._norb} orbitals")
        is_window = hamiltonian.norb < self._norb
        # At these tolerances the polish pays only for the smallest singlets.
        is_tiny = hamiltonian.norb <= _SMALLER_WINDOW and hamiltonian.nelec[0] == hamiltonian.nelec[1]
        options = Options(
            conditions=conditions,
            conv_tol=float(tolerance),
            max_cycle=_MOST_STEPS if is_window else None,
            max_memory=self._sdp_memory,
            low_rank=True if "T2" in conditions and not is_tiny else None,
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "v2RDM did not converge")  # the uncertainty holds its error
            return Session().solve(hamiltonian, options, self._progress)


def _conditions_to_extrapolate(result: Result) -> str:
    """The rule knows PQG, alone or with T conditions. Other results are solved again under the nearest."""
    conditions = result.settings["conditions"]
    if keeps_three_rdm(conditions):
        return Options.conditions
    names = set(parse_conditions(conditions))
    if names >= {"P", "Q", "G"}:
        return conditions
    return Options.conditions if "T2" in conditions else _PQG

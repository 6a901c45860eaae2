"""The checkpoint of a CASSCF, which belongs to one molecule, one first active space and one `frozen`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...files.atomic import check_writable
from ...files.text import FilePath
from ...io.checkpoint import OrbitalRun, read_checkpoint
from ...model.errors import UnsupportedError
from ...run.resume import refusal
from ..ci_vector import solvers_of
from ..system.frozen import frozen_indices

_SAME_HCORE = 1e-6  # hartree
_SAME_LEVELS = 1e-3  # hartree; a rerun SCF reproduces its orbital energies to better than this
_SAME_SPACE = 0.99  # the least overlap of two spaces
_RELATED_SPACE = 0.1  # the same, for a file that does not record its start


@dataclass(frozen=True)
class Restart:
    path: FilePath
    run: OrbitalRun  # with the orbitals to start from

    def at(self, mo_coeff: np.ndarray) -> OrbitalRun:
        return replace(self.run, mo_coeff=np.asarray(mo_coeff))


def restart_of(mc: Any, mo_coeff: np.ndarray) -> Restart | None:
    """None without a `chkfile`. What follows a run on the same solver leaves that run's file alone."""
    solvers = solvers_of(mc)
    if len(solvers) > 1:
        if any(solver.chkfile not in (None, solver._used_chkfile) for solver in solvers):
            raise UnsupportedError("a chkfile holds one state, so a state_average_mix cannot use one")
        return None
    path = solvers[0].chkfile
    if path is None:
        return None
    check_writable(path)
    frozen = np.array(frozen_indices(mc.frozen, mo_coeff.shape[1]), dtype=int)
    run = OrbitalRun(mo_coeff, mc._scf.get_hcore(), mc.ncore, frozen, _levels(mc, mo_coeff, frozen))
    saved = read_checkpoint(path, mc.max_memory)
    if saved is None:
        return Restart(path, run)
    difference = "method" if saved.run is None else _difference(mc, run, saved.run)
    if difference is None and path == solvers[0]._used_chkfile:  # otherwise the first solve checks these
        solver = solvers[0]
        if solver.result is None or solver.result.settings["conditions"] != solver._options().conditions:
            difference = "conditions"
    if difference is not None:
        if path == solvers[0]._used_chkfile:
            return None
        raise refusal(path, difference)
    assert saved.run is not None
    start = run.start if saved.run.start is None else saved.run.start
    return Restart(path, replace(run, mo_coeff=saved.run.mo_coeff, start=start))


def _levels(mc: Any, mo_coeff: np.ndarray, frozen: np.ndarray) -> np.ndarray:
    """Orbital energies in the field of the core and of evenly filled active orbitals.

    They tell one choice of orbitals from another, but do not depend on signs or on how a degenerate set lies.
    """
    core = mo_coeff[:, : mc.ncore]
    active = mo_coeff[:, mc.ncore : mc.ncore + mc.ncas]
    coulomb, exchange = mc._scf.get_jk(mc.mol, 2 * core @ core.T + active @ active.T)
    fock = mc._scf.get_hcore() + coulomb - exchange / 2
    spaces = core, active, mo_coeff[:, frozen]
    return np.concatenate([np.linalg.eigvalsh(space.T @ fock @ space) for space in spaces])


def _difference(mc: Any, given: OrbitalRun, saved: OrbitalRun) -> str | None:
    """What makes the saved run another problem. The given orbitals may be its first or its last."""
    assert given.frozen is not None and given.start is not None
    if (saved.hcore.shape, saved.mo_coeff.shape) != (given.hcore.shape, given.mo_coeff.shape):
        return "basis set"
    if not np.allclose(saved.hcore, given.hcore, 0, _SAME_HCORE):
        return "molecule"
    if saved.ncore != given.ncore:
        return "ncore"
    if saved.frozen is not None and not np.array_equal(saved.frozen, given.frozen):
        return "frozen"
    if saved.start is not None:
        if saved.start.shape != given.start.shape:
            return "number of orbitals"
        if np.allclose(saved.start, given.start, 0, _SAME_LEVELS):
            return None

    overlap = given.mo_coeff.T @ mc._scf.get_ovlp() @ saved.mo_coeff

    def least_overlap(columns: np.ndarray) -> float:
        return float(np.linalg.svd(overlap[np.ix_(columns, columns)])[1].min()) if len(columns) else 1.0

    if least_overlap(given.frozen) < _SAME_SPACE:
        return "frozen"
    needed = _RELATED_SPACE if saved.start is None else _SAME_SPACE
    return "active orbitals" if least_overlap(mc.ncore + np.arange(mc.ncas)) < needed else None

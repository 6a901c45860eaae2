import gc
from functools import partial
from itertools import count

import pytest
from pyscf.lib.logger import Logger
from systems import H4, WATER, hamiltonian_of, mean_field, random_rotation

import v2rdm.run.workspace
from v2rdm.run.options import Options
from v2rdm.run.session import Session
from v2rdm.sdp.blocks.collection import Blocks


def test_a_warm_start_survives_any_change_of_orbitals(monkeypatch):
    builds, build = [], v2rdm.run.workspace.Structure
    monkeypatch.setattr(v2rdm.run.workspace, "Structure", lambda *args: builds.append(args) or build(*args))
    mf, session = mean_field(WATER), Session()
    options, log = Options(conditions="PQG", conv_tol=1e-4, polish=False), Logger(verbose=0)
    cold = session.solve(hamiltonian_of(mf), options, log)
    rotated = hamiltonian_of(mf, mf.mo_coeff @ random_rotation(7))
    warm = session.solve(rotated, options, log)
    assert len(builds) == 1 and len(warm.history) < len(cold.history) / 3
    assert warm.active_rdms.energy(rotated) == pytest.approx(cold.e_tot, abs=2e-4)


@pytest.mark.parametrize(
    "options", [{"low_rank": True}, {"conditions": "PQG"}, {"conditions": "3POS"}], ids=str
)
def test_no_array_of_a_solve_waits_for_the_garbage_collector(options, monkeypatch):
    """It runs too seldom for a job of gigabytes. A first test of definiteness is left unfinished here."""
    prove = Blocks.prove_definite
    calls = count()

    def interrupted_once(blocks, projections, y, gives_up):
        checks = count()
        is_first = next(calls) == 0
        return prove(blocks, projections, y, lambda: gives_up() or (is_first and next(checks) > 0))

    solve = partial(v2rdm.kernel, mean_field(H4), conv_tol=1e-3, polish=False, verbose=0, **options)
    solve()  # numba's own cycles arise only once.
    monkeypatch.setattr(Blocks, "prove_definite", interrupted_once)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        assert solve().converged
        gc.collect()
        kept = {type(item) for item in gc.garbage if type(item).__module__.startswith("v2rdm")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not kept

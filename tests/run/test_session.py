import gc
from collections import Counter
from functools import partial

import pytest
from pyscf.lib.logger import Logger
from systems import H4, WATER, hamiltonian_of, mean_field, random_rotation

import v2rdm.run.workspace
from v2rdm.run.options import Options
from v2rdm.run.session import Session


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
def test_nothing_of_a_solve_waits_for_the_garbage_collector(options):
    """It comes too seldom for a job of gigabytes."""

    def own_objects():
        return Counter(type(item) for item in gc.get_objects() if "v2rdm" in str(type(item).__module__))

    solve = partial(v2rdm.kernel, mean_field(H4), conv_tol=1e-3, polish=False, verbose=0, **options)
    solve()  # Imports leave cycles of their own.
    gc.collect()
    gc.disable()
    try:
        assert solve().converged
        before = own_objects()
    finally:
        gc.enable()
    gc.collect()
    assert not before - own_objects()

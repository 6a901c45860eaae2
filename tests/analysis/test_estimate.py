"""The estimate of FCI, against PySCF's FCI."""

import io
import tracemalloc
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pyscf import fci, mcscf
from pyscf.lib.logger import Logger
from systems import H4, WATER, exact_energy, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm.analysis.estimate import evidence
from v2rdm.analysis.estimate.rule import Evidence, SmallSpace, extrapolate
from v2rdm.plugin.fci import small_space

H8 = "; ".join(f"H 0 0 {1.1 * atom}" for atom in range(8))


@pytest.fixture
def fci_is_dear(monkeypatch):
    """So that eight orbitals are extrapolated from six and four."""
    monkeypatch.setattr(small_space, "_CHEAP_WORK", 2e5)
    monkeypatch.setattr(evidence, "_SMALLER_WINDOW", 6)


@pytest.fixture(scope="module")
def chain():
    mf = mean_field(H8, symmetry=True)
    return mf, fci.FCI(mf).kernel()[0], v2rdm.kernel(mf, conv_tol=1e-4)


def estimate(source, **keywords):
    return v2rdm.estimate_fci(source, verbose=0, **keywords)


@pytest.mark.parametrize(("spin", "charge"), [(0, 0), (2, 0), (-1, 1)])
def test_cheap_fci_is_the_answer(spin, charge):
    mf = mean_field(H4, spin=abs(spin), charge=charge)
    found = estimate(v2rdm.kernel(molecule(H4, spin=spin, charge=charge), "PQ", conv_tol=1e-2))
    assert found.exact and found.uncertainty < 1e-6
    assert found.e_tot == pytest.approx(exact_energy(mf), abs=found.uncertainty)


def test_the_extrapolation_covers_fci_also_for_a_loaded_result(chain, fci_is_dear, tmp_path):
    _, exact, result = chain
    found = estimate(result)
    assert not found.exact and found.orbitals == 6
    assert abs(found.e_tot - exact) < min(found.uncertainty, exact - result.e_tot)
    assert found.uncertainty < 2e-3
    result.save(tmp_path / "chain.h5")
    assert estimate(v2rdm.load(tmp_path / "chain.h5")).e_tot == pytest.approx(found.e_tot, abs=1e-4)


@pytest.mark.parametrize("conditions", ["PQ", "PQG", "PQGT1", "PQGT2"])
def test_other_conditions(chain, fci_is_dear, conditions):
    mf, exact, _ = chain
    result = v2rdm.kernel(mf, conditions, conv_tol=1e-3)
    found = estimate(result)
    assert abs(found.e_tot - exact) < found.uncertainty < (0.002 if "T2" in conditions else 0.02)
    assert ("T2'" in found.reason) == ("T2" not in conditions)


@pytest.mark.thorough
def test_three_positivity_lends_its_bound(chain, fci_is_dear):
    _, exact, result = chain
    tight = replace(
        result, e_tot=exact, e_lower=exact - 1e-6, settings={**result.settings, "conditions": "3POS"}
    )
    found = estimate(tight)
    assert tight.e_lower <= found.e_tot < exact + found.uncertainty


@pytest.mark.thorough
@pytest.mark.parametrize("nelec", [(4, 3), (3, 5)])
def test_open_shells_of_a_lattice(fci_is_dear, nelec):
    hopping, eri = hubbard_ring(8, 4.0)
    hopping[0, 7] = hopping[7, 0] = 0.0
    result = v2rdm.from_integrals(hopping, eri, nelec, conv_tol=1e-3, verbose=0)
    found = estimate(result)
    exact = fci.direct_spin1.kernel(hopping, eri, 8, nelec)[0]
    assert not found.exact and abs(found.e_tot - exact) < found.uncertainty < 0.1


@pytest.mark.thorough
@pytest.mark.parametrize(("length", "widest"), [(1.25, 1.2e-3), (1.75, 1e-2)])
def test_a_space_that_is_too_large_for_cheap_fci(length, widest):
    """At 1.75 Å the Δ state is about to cross."""
    mf = mean_field(f"C 0 0 0; C 0 0 {length}", "6-31g", symmetry="D2h")
    result = v2rdm.kernel(mf, frozen=2, conv_tol=3e-4)
    found = estimate(result)
    exact = mcscf.CASCI(mf, 16, 8).run().e_tot
    assert not found.exact and exact - result.e_tot > 3e-3
    assert abs(found.e_tot - exact) < found.uncertainty < widest


@pytest.mark.thorough
def test_t1_with_much_weak_correlation_outside_the_small_space():
    result = v2rdm.kernel(molecule("N 0 0 0; N 0 0 1.098", "6-31g", symmetry=True), "PQGT1", 2, conv_tol=2e-3)
    found = estimate(result)
    exact = -109.102985  # FCI in its 19 million determinants
    assert abs(found.e_tot - exact) < found.uncertainty < (exact - result.e_tot) / 2


@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
@pytest.mark.parametrize("steps", [1, 20])
def test_an_unfinished_run_is_covered(chain, fci_is_dear, steps):
    mf, exact, _ = chain
    result = v2rdm.kernel(mf, "PQG", max_cycle=steps, polish=False)
    found = estimate(result)
    assert found.e_tot >= result.e_lower and abs(found.e_tot - exact) <= found.uncertainty


def test_without_a_bound_nothing_is_said(chain, fci_is_dear):
    found = estimate(replace(chain[2], e_lower=-inf, error_estimate=inf))
    assert found.uncertainty == inf and "nothing can be said" in found.reason


def test_an_active_space_and_a_method_object():
    mf = mean_field(WATER, "6-31g")
    mc = v2rdm.CASSCF(mf, 4, 4, "PQG").run()
    assert estimate(mc).e_tot == pytest.approx(mcscf.CASCI(mf, 4, 4).kernel(mc.mo_coeff)[0], abs=1e-7)
    mf = mean_field(H4)
    assert estimate(v2rdm.V2RDM(mf, "PQG").run()).e_tot == pytest.approx(exact_energy(mf), abs=1e-7)


def test_progress_names_each_stage(chain, fci_is_dear):
    stream = io.StringIO()
    v2rdm.estimate_fci(v2rdm.kernel(chain[0], "PQG", conv_tol=1e-3), verbose=Logger(stream, 3))
    text = stream.getvalue()
    assert "FCI in 6 of 8 orbitals" in text and "PQG in 4 of 8" in text and "+/-" in text
    assert "converged" not in text and "bound" not in text


def test_less_memory_means_a_smaller_space():
    atoms = "; ".join(f"H 0 0 {atom}" for atom in range(12))
    result = v2rdm.kernel(molecule(atoms), "PQG", conv_tol=1e-3)
    tracemalloc.start()
    found = estimate(result, max_memory=200)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    assert not found.exact and peak < 70  # Python itself takes the other 130 MB
    with pytest.raises(MemoryError, match="max_memory"):
        estimate(result, max_memory=50)
    with pytest.raises(ValueError, match="max_memory"):
        estimate(result, max_memory=-1)


def random_evidence(random):
    step = random.choice([None, random.uniform(-1e-4, 0.1)])
    spaces = []
    for orbitals, gain in ((8, random.uniform(0.1, 0.3)), (12, random.uniform(0, 0.1))):
        small_step = None if step is None else random.uniform(-1e-4, 0.1)
        error = random.uniform(-1e-4, 0.02)
        spaces.append(SmallSpace(orbitals, gain + error, gain, 1e-4, small_step, random.random() ** 4))
    return Evidence(0.0, -random.uniform(0, 1e-3), 1e-3, step, tuple(spaces))


def in_other_units(energies, factor):
    names = {"e_fci", "e_sdp", "e_lower", "solver_error", "step"} & vars(energies).keys()
    return replace(energies, **{name: factor * value for name in names if (value := getattr(energies, name))})


def test_the_rule_keeps_between_the_bounds_and_knows_no_unit():
    random = np.random.default_rng(0)
    for _ in range(300):
        given = random_evidence(random)
        found = extrapolate(given)
        assert given.e_lower <= found.e_tot <= min(space.e_fci for space in given.spaces)
        assert found.uncertainty >= given.solver_error
        spaces = tuple(in_other_units(space, 27.0) for space in given.spaces)
        scaled = extrapolate(replace(in_other_units(given, 27.0), spaces=spaces))
        assert (scaled.e_tot, scaled.uncertainty) == pytest.approx((27 * found.e_tot, 27 * found.uncertainty))


def test_the_uncertainty_names_what_widens_it():
    smaller = SmallSpace(8, 0.102, 0.1, 1e-5, 0.02, 0.005)
    larger = SmallSpace(12, 0.0525, 0.05, 1e-5, 0.03, 0.003)
    plain = Evidence(0.0, -1e-5, 1e-5, 0.04, (smaller, larger))
    causes = {
        "solver's tolerance": replace(plain, solver_error=3e-3),
        "disagreement": replace(plain, spaces=(replace(smaller, e_fci=0.11), larger)),
        "strongly correlated": replace(plain, spaces=(smaller, replace(larger, outside_fraction=0.3))),
    }
    for cause, changed in causes.items():
        found = extrapolate(changed)
        assert cause in found.reason and found.uncertainty > 3 * extrapolate(plain).uncertainty

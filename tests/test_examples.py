"""The examples run as printed and give sensible numbers."""

import runpy
import sys
from pathlib import Path

import pytest
from pyscf import fci, mcscf
from pyscf.tools import molden

import v2rdm

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")

    return run_example


@pytest.mark.thorough
def test_c2_estimate(run):
    pytest.importorskip("matplotlib")
    names = run("c2_estimate.py", "1.9")
    bound, estimate, uncertainty, exact = names["rows"][0]
    assert abs(estimate - exact) < uncertainty < (exact - bound) / 2
    assert names["state"].irrep == names["irrep"] == "B1g" and Path("c2_estimate.png").exists()


def test_water(run, capsys):
    run("water.py")
    rows = {line.split()[0]: line.split()[1] for line in capsys.readouterr().out.splitlines()}
    expected = {"PQG": -75.7306591, "PQGT1": -75.7297850, "PQGT1T2": -75.7287125, "PQGT1T2'": -75.7287125}
    for name, energy in (expected | {"FCI": -75.7286847}).items():
        assert float(rows[name]) == pytest.approx(energy, abs=1.3e-6)
    assert v2rdm.load("water.h5").converged


@pytest.mark.thorough
def test_hubbard_ring(run):
    names = run("hubbard_ring.py")
    assert names["pairs"].e_tot < names["triples"].e_tot < names["exact"]


def test_geometry_optimisation(run):
    assert run("geometry_optimisation.py")["length"] == pytest.approx(0.978, abs=2e-3)


@pytest.mark.thorough
def test_singlet_triplet_gap(run, capsys):
    run("singlet_triplet_gap.py")
    *_, triples, exact = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:])
    assert triples == pytest.approx(exact, abs=0.01)


@pytest.mark.thorough
def test_n2_dissociation(run):
    pytest.importorskip("matplotlib")
    names = run("n2_dissociation.py")
    for pairs, triples, exact in zip(*names["curves"].values(), names["exact"], strict=True):
        assert pairs < triples < exact + 1e-6
    assert Path("n2_dissociation.png").exists()


@pytest.mark.thorough
def test_acene(run):
    assert run("acene.py", "1")["mc"].converged
    assert molden.load("acene.molden")[3].sum() == pytest.approx(6, abs=1e-4)


@pytest.mark.thorough
def test_analysis_plots(run):
    pytest.importorskip("matplotlib").use("agg")
    run("analysis_plots.py")
    assert sorted(path.stem for path in Path().glob("*.png")) == ["couplings", "entropies", "spectrum"]


@pytest.mark.thorough
def test_acene_gap(run):
    """Benzene's lowest triplet lies near 4 eV."""
    gaps = run("acene_gap.py", "1", "6-31g")["gaps"]
    assert list(gaps) == ["CASSCF", "AC0", "tPBE"]
    assert all(3.5 < gap < 4.8 for gap in gaps.values())


@pytest.mark.thorough
def test_acene_triples_gap(run):
    names = run("acene_triples_gap.py", "1")
    mf, pi = names["mf"], names["pi"].tolist()
    states = [mcscf.CASCI(mf, 6, electrons) for electrons in ((3, 3), (4, 2))]
    for mc in states:
        mc.fcisolver = fci.direct_spin1.FCI(mf.mol)  # in any irrep
    singlet, triplet = (mc.kernel(mc.sort_mo(pi, base=0))[0] for mc in states)
    assert names["gaps"]["PQGT1T2'"] == pytest.approx((triplet - singlet) * names["HARTREE2EV"], abs=0.06)


@pytest.mark.thorough
def test_iron_sulfur_coupling(run, data_folder):
    couplings = run("iron_sulfur_coupling.py", str(data_folder / "large" / "fe2s2_30e20o.fcidump.gz"))[
        "couplings"
    ]
    assert -8.75 < couplings[0, 1] < -4
    assert couplings.sum() == pytest.approx(0, abs=1e-6)

"""PySCF's ways of changing a method object. Two correlated electrons make its CASCI the exact answer."""

import pickle

import numpy as np
import pytest
from pyscf import fci, lib, mcscf, scf, solvent
from systems import LITHIUM_HYDRIDE, exact_energy, mean_field, molecule, random_rotation

import v2rdm

H2, LONG_H2 = "H 0 0 0; H 0 0 0.74", "H 0 0 0; H 0 0 1.3"


@pytest.fixture
def mf():
    return mean_field(H2, "6-31g")


@pytest.mark.parametrize("way", ["attribute", "keyword", "kernel", "in place", "unrun", "unrestricted"])
def test_own_orbitals_are_used_and_kept(mf, way):
    orbitals = mf.mo_coeff @ random_rotation(4)
    origin = {"unrun": mf.mol.RHF(), "unrestricted": mf.to_uhf()}.get(way, mf)
    method = v2rdm.V2RDM(origin, "PQ", frozen=[2, 3], mo_coeff=orbitals if way == "keyword" else None)
    if way == "kernel":
        method.kernel(mo_coeff=orbitals)
    elif way == "in place":
        method.run().mo_coeff[:] = orbitals
    elif way != "keyword":
        method.mo_coeff = orbitals
    right = mcscf.CASCI(mf, 2, 2).fix_spin_(ss=0, shift=2).kernel(orbitals)[0]
    assert [method.kernel(), method.kernel()] == pytest.approx([right] * 2, abs=2e-6)
    assert method.e_hf == pytest.approx(mf.energy_tot(mf.make_rdm1(orbitals, mf.mo_occ)), abs=1e-9)
    method.mo_coeff = None
    assert method.kernel() == pytest.approx(mcscf.CASCI(mf, 2, 2).kernel()[0], abs=2e-6)


def test_own_occupations_choose_the_core():
    mf, order = mean_field(LITHIUM_HYDRIDE), [5, 4, 3, 2, 1, 0]
    method = v2rdm.V2RDM(mf, "PQG", [0, 1, 2, 5], mf.mo_coeff[:, order], mf.mo_occ[order]).run()
    assert method.e_tot == pytest.approx(mcscf.CASCI(mf, 2, 2).kernel()[0], abs=2e-6)
    assert method.e_hf == pytest.approx(mf.e_tot, abs=1e-9)


def test_set_frozen():
    method = v2rdm.V2RDM(mean_field("N 0 0 0; N 0 0 1.1"))
    assert method.set_frozen().frozen == 2
    assert method.set_frozen("window", (-2, 1)).frozen == [0, 1, 9]


def test_spin(mf):
    method = v2rdm.V2RDM(mf, "PQG").run(spin=2)
    assert method.e_tot == pytest.approx(fci.FCI(mf).set(spin=2).kernel()[0], abs=2e-6)
    assert method.result.molecule["spin"] == 2


@pytest.mark.parametrize("way", ["reset", "attribute", "in place", "scf"])
def test_a_new_geometry(mf, way):
    method, longer = v2rdm.V2RDM(mf, "PQG", frozen=[3]).run(), mean_field(LONG_H2, "6-31g")
    if way == "reset":
        method.set(mo_coeff=mf.mo_coeff[:, ::-1]).reset(longer.mol)
    elif way == "attribute":
        method.mol = longer.mol
    elif way == "in place":
        mf.mol.set_geom_(LONG_H2)
        method.reset()
    else:
        method._scf = longer
    assert method.run().e_tot == pytest.approx(mcscf.CASCI(longer, 3, 2).kernel()[0], abs=2e-6)
    assert method.e_hf == pytest.approx(longer.e_tot, abs=1e-8)
    assert pickle.loads(pickle.dumps(method)).e_tot == method.e_tot


def test_density_fit_returns_a_fitted_copy(mf):
    method = v2rdm.V2RDM(mf, "PQG")
    right = mcscf.CASCI(mf, 4, 2).density_fit("weigend").kernel()[0]
    assert method.density_fit("weigend").kernel() == pytest.approx(right, abs=2e-6)
    assert method.kernel() == pytest.approx(exact_energy(mf), abs=2e-6) and abs(right - method.e_tot) > 1e-5


def test_only_the_hessian_is_fitted_on_top_of_newton():
    fitted = scf.RHF(molecule(H2, "6-31g")).density_fit("weigend").run()
    twice = fitted.newton().density_fit("cc-pvtz-jkfit", only_dfj=True).run()
    assert v2rdm.kernel(twice, "PQG").e_tot == pytest.approx(mcscf.CASCI(fitted, 4, 2).kernel()[0], abs=2e-6)
    unrun = scf.RHF(fitted.mol).newton().density_fit("weigend")
    assert v2rdm.kernel(unrun, "PQG").e_tot == pytest.approx(exact_energy(fitted.mol.RHF().run()), abs=2e-6)


def test_threads(mf, monkeypatch):
    asked, real = [], lib.with_omp_threads
    monkeypatch.setattr(lib, "with_omp_threads", lambda count: asked.append(count) or real(count))
    assert v2rdm.V2RDM(mf, "P").run(threads=1).converged and 1 in asked


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda method: solvent.PCM(method), "solvent"),
        (lambda method: solvent.ddCOSMO(method, dm=method._scf.make_rdm1()), "solvent"),
        (lambda method: method.set(_scf=method._scf.to_ghf()), "GHF"),
        (lambda method: method.set(nocc=2), "nocc"),
        (lambda method: method.set(nelec=(2, 1)), "nelec"),
        (lambda method: method.set(nstates=2), "excited"),
        (lambda method: method.set(callback=print), "callback"),
        (lambda method: method.set(mo_occ=np.array([2, 2, 0, 0])), "mo_occ"),
        (lambda method: method.set(mo_coeff=np.eye(4)), "orthonormal"),
        (lambda method: fci.addons.fix_spin_(method, ss=2), "spin"),
    ],
)
def test_what_is_not_honoured_is_refused(mf, change, message):
    with pytest.raises(ValueError, match=message):
        change(v2rdm.V2RDM(mf, "P")).run()

"""The step and the lowest curvature against dense algebra, and the expansion against the energy itself."""

from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf
from systems import WATER, mean_field

from v2rdm.plugin.casscf.expansion import Expansion
from v2rdm.plugin.casscf.integrals import Coupling, Terms, transformed
from v2rdm.plugin.casscf.newton import Subspace


def model(seed, lowest):
    rng = np.random.default_rng(seed)
    coupling = 0.02 * rng.standard_normal((12, 12))
    fixed = np.diag(np.linspace(lowest, 3, 12)) + coupling + coupling.T
    diagonal = np.abs(fixed.diagonal()) + 0.1
    hessian = SimpleNamespace(
        times=fixed.dot, scaled=lambda x, power, shift=0: x * (diagonal + shift) ** power
    )
    return rng.standard_normal(12), fixed, 0.1 * rng.standard_normal((12, 2)), Subspace(hessian, 12, 30)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_step_is_newtons_with_the_response(seed):
    gradient, fixed, response, subspace = model(seed, lowest=1.0)
    gradient *= 1e-3
    step = subspace.step(gradient, response, 1.0)
    exact = -np.linalg.solve(fixed - response @ response.T, gradient)
    assert step.angles == pytest.approx(exact, abs=0.1 * np.linalg.norm(exact))
    assert step.gain == pytest.approx(-gradient @ exact, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_negative_curvature_leads_downhill_to_the_radius(seed):
    gradient, fixed, response, subspace = model(seed, lowest=-1.0)
    step = subspace.step(gradient, 0 * response, 1.0)
    assert step.length == pytest.approx(1.0)
    assert step.gain == pytest.approx(-step.angles @ (2 * gradient + fixed @ step.angles)) and step.gain > 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strength", [0, 1, 6])
def test_the_lowest_mode_has_the_sign_of_the_lowest_curvature(seed, strength):
    start, fixed, response, subspace = model(seed, lowest=0.3)
    relaxed = fixed - strength**2 * response @ response.T
    subspace.add(start)
    mode = subspace.lowest_mode(strength * response)
    assert mode.curvature == pytest.approx(mode.direction @ relaxed @ mode.direction)
    assert (mode.curvature < 0) == (np.linalg.eigvalsh(relaxed)[0] < 0)


def random_rdms(seed):
    state = np.random.default_rng(seed).standard_normal((6, 6))
    one, two = fci.direct_spin1.make_rdm12(state / np.linalg.norm(state), 4, 4)
    return Terms(one, (two + two.transpose(1, 0, 3, 2)) / 2)


def test_the_expansion_against_differences():
    def integrals(orbitals):
        h1, ecore = mc.get_h1eff(orbitals)
        return Terms(h1, ao2mo.restore(1, mc.get_h2eff(orbitals), 4)), ecore

    mc = mcscf.CASSCF(mean_field(WATER, "6-31g"), 4, 4)
    mo = mc.mo_coeff
    eris = transformed(mc, mo)
    state = mcscf.CASCI(mc._scf, 4, 4).run().ci
    rdms = Terms(*fci.direct_spin1.make_rdm12(state, 4, 4))
    coupling = Coupling(eris, mo.T @ mc.get_hcore() @ mo + eris.vhf_c, slice(3), slice(3, 7))
    expansion = Expansion(mc, mo, coupling, integrals(mo)[0], rdms)
    angles = 1e-4 * np.random.default_rng(1).standard_normal(len(expansion.gradient))
    behind, here, ahead = (integrals(mo @ expansion.rotation(sign * angles)) for sign in (-1, 0, 1))
    low, middle, high = (ecore + terms.energy(rdms) for terms, ecore in (behind, here, ahead))
    assert (high - low) / 4 == pytest.approx(expansion.gradient @ angles, abs=1e-10)
    assert (high + low) / 2 - middle == pytest.approx(angles @ expansion.times(angles), rel=1e-5)

    change = coupling.change(expansion.generator(angles))
    np.testing.assert_allclose(2 * change.one, (ahead[0] - behind[0]).one, atol=1e-8)
    np.testing.assert_allclose(2 * change.two, (ahead[0] - behind[0]).two, atol=1e-8)
    other = random_rdms(2)
    gradients = [mc.get_grad(mo, (terms.one, terms.two)) for terms in (rdms, other)]
    np.testing.assert_allclose(expansion.forces([other - rdms])[:, 0], gradients[1] - gradients[0], atol=1e-9)

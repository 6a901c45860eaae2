"""The dissociation of C2 in 6-31G: the bound, the estimate of FCI with its band, and FCI itself.

    python examples/c2_estimate.py [DISTANCE ...]

Each distance, in Å, takes about 40 s. Plots to c2_estimate.png with matplotlib.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from pyscf import fci, gto, mcscf

import v2rdm

distances = [float(word) for word in sys.argv[1:]] or [1.1, 1.25, 1.45, 1.6, 1.75, 1.9, 2.2]


def lowest_singlet(mf):
    """The energy and the irrep, among those of the Σ, Π and Δ states that come near one another."""
    states = []
    for irrep in ("Ag", "B2u", "B1g"):
        mc = mcscf.CASCI(mf, 16, 8)
        mc.fcisolver = fci.direct_spin0_symm.FCI(mf.mol).set(wfnsym=irrep, conv_tol=1e-6)
        states.append((mc.kernel()[0], irrep))
    # A Δ state has a part in Ag too, so B1g wins a tie.
    return min(states, key=lambda state: state[0] - 1e-5 * (state[1] == "B1g"))


rows = []
print(f"{'R / Å':>6}{'bound':>11}{'estimate':>11}{'±':>8}{'FCI':>11}  irrep  FCI's")
for distance in distances:
    mf = gto.M(atom=f"C 0 0 0; C 0 0 {distance}", basis="6-31g", symmetry="D2h", verbose=0).RHF().run()
    result = v2rdm.kernel(mf, frozen=2, conv_tol=5e-4)
    estimate = v2rdm.estimate_fci(result, verbose=0)
    state = v2rdm.analysis.identify(result, verbose=0)
    e_fci, irrep = lowest_singlet(mf)
    rows.append((result.e_lower, estimate.e_tot, estimate.uncertainty, e_fci))
    name = state.irrep + ("" if state.certain else "?")
    print(
        "{:6.2f}{:11.4f}{:11.4f}{:8.4f}{:11.4f}  {:7}{}".format(distance, *rows[-1], name, irrep), flush=True
    )

bounds, estimates, uncertainties, exact = np.array(rows).T
figure = Figure(figsize=(9, 3.6), layout="constrained")
energy, difference = figure.subplots(1, 2)
for axes, zero, unit in ((energy, 0.0, 1), (difference, exact, 1000)):
    lower = unit * (estimates - uncertainties - zero)
    upper = unit * (estimates + uncertainties - zero)
    axes.plot(distances, unit * (exact - zero), "k-", label="FCI")
    axes.plot(distances, unit * (bounds - zero), "s--", color="C1", markersize=4, label="lower bound, T2′")
    axes.plot(distances, unit * (estimates - zero), "o", color="C0", markersize=4, label="estimate")
    axes.fill_between(distances, lower, upper, color="C0", alpha=0.25, linewidth=0, label="its uncertainty")
energy.set(xlabel="R / Å", ylabel="E / Eh", title="C₂, 6-31G")
difference.set(xlabel="R / Å", ylabel="(E − E(FCI)) / mEh", title="Distance from FCI")
energy.legend()
figure.savefig("c2_estimate.png", dpi=150)
print("Wrote c2_estimate.png")

"""Draws spectrum.png and entropies.png for water, and couplings.png for a stretched hydrogen chain."""

from matplotlib import pyplot
from pyscf import gto

import v2rdm
from v2rdm import analysis, plot

water = v2rdm.kernel(gto.M(atom="O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586", basis="sto-6g", verbose=0))
figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plot.spectrum(analysis.ekt(water), left)
plot.spectrum(analysis.erpa(water), right)
figure.savefig("spectrum.png", dpi=110)
plot.entropies(water).savefig("entropies.png", dpi=110)

chain = v2rdm.kernel(gto.M(atom=[("H", (0, 0, 2.0 * site)) for site in range(6)], basis="sto-6g", verbose=0))
plot.couplings(chain, groups="atoms").savefig("couplings.png", dpi=110)
print("Wrote spectrum.png, entropies.png and couplings.png")

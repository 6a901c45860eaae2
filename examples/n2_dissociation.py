"""The dissociation of N2 with a frozen core, beside FCI. Plots to n2_dissociation.png with matplotlib."""

import numpy as np
from matplotlib.figure import Figure
from pyscf import gto

import v2rdm

DISTANCES = np.array([0.9, 1.0, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.4, 2.8])  # Å


def nitrogen(distance):
    return gto.M(atom=[("N", (0, 0, 0)), ("N", (0, 0, distance))], basis="sto-6g", symmetry=True, verbose=0)


curves = {"PQG": [], "PQGT1T2'": []}
scanners = {name: v2rdm.V2RDM(nitrogen(1.1).RHF(), conditions=name, frozen=2).as_scanner() for name in curves}
exact = []
print(f"{'R / Å':>6}{'FCI':>15}" + "".join(f"{name:>15}" for name in curves))
for distance in DISTANCES:
    for name, scanner in scanners.items():
        curves[name].append(scanner(nitrogen(distance)))
    exact.append(v2rdm.compare_fci(scanner.result).e_fci)
    print(f"{distance:6.2f}{exact[-1]:15.6f}" + "".join(f"{curve[-1]:15.6f}" for curve in curves.values()))

figure = Figure(figsize=(9, 3.6), layout="constrained")
energy, error = figure.subplots(1, 2)
energy.plot(DISTANCES, exact, "k-", label="FCI")
for name, curve in curves.items():
    energy.plot(DISTANCES, curve, "o", markersize=4, label=name)
    error.plot(DISTANCES, 1000 * (np.array(curve) - exact), "o-", markersize=4)
energy.set(xlabel="R / Å", ylabel="E / Eh", title="N₂, STO-6G")
error.set(xlabel="R / Å", ylabel="(E − E(FCI)) / mEh", title="Distance from FCI")
energy.legend()
figure.savefig("n2_dissociation.png", dpi=150)
print("Wrote n2_dissociation.png")

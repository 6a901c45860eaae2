"""The adiabatic singlet–triplet gap of methylene, from full-valence CASSCF with v2RDM and with FCI."""

from math import cos, radians, sin

from pyscf import gto, mcscf
from pyscf.data.nist import HARTREE2EV

import v2rdm


def methylene(bond, angle, spin):
    y, z = bond * sin(radians(angle) / 2), bond * cos(radians(angle) / 2)
    atoms = [("C", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z))]
    return gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=True, verbose=0)


singlet, triplet = methylene(1.11, 102, spin=0).RHF().run(), methylene(1.08, 134, spin=2).ROHF().run()

print(f"{'solver':<10}{'singlet / Eh':>15}{'triplet / Eh':>15}{'gap / eV':>10}")
for name in ("PQG", "PQGT1T2'", "FCI"):
    energies = []
    for mf in (singlet, triplet):
        mc = mcscf.CASSCF(mf, 6, 6)
        if name != "FCI":
            mc.fcisolver = v2rdm.FCISolver(mf.mol, conditions=name)
        energies.append(mc.run().e_tot)
    print(f"{name:<10}{energies[0]:15.6f}{energies[1]:15.6f}{(energies[0] - energies[1]) * HARTREE2EV:10.3f}")

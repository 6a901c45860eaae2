"""The vertical singlet–triplet gap of an acene in its whole π space, under PQG and under T2′.

    python examples/acene_triples_gap.py [RINGS]

The default is tetracene in STO-3G, whose 18 electrons in 18 orbitals have 2.4 billion determinants.
"""

import sys

import numpy as np
from acene import acene
from pyscf import mcscf
from pyscf.data.nist import HARTREE2EV

import v2rdm

mol = acene(int(sys.argv[1]) if len(sys.argv) > 1 else 4, verbose=0, basis="sto-3g")
mf = mol.RHF().run()
pi = np.flatnonzero(np.abs(mf.mo_coeff[mol.search_ao_label("pz")]).max(axis=0) > 1e-6)
half = len(pi) // 2

gaps = {}
for conditions in ("PQG", "PQGT1T2'"):
    energies = []
    for name, electrons in (("singlet", (half, half)), ("triplet", (half + 1, half - 1))):
        mc = mcscf.CASCI(mf, len(pi), electrons)
        mc.fcisolver = v2rdm.FCISolver(mol, conditions, conv_tol=1e-3)
        energies.append(mc.kernel(mc.sort_mo(pi.tolist(), base=0))[0])
        result = mc.fcisolver.result
        bound = f"FCI >= {result.e_lower:.4f}"
        print(f"{conditions:9} {name}  E = {result.e_tot:.4f}  {bound}  {result.status.value}")
    gaps[conditions] = (energies[1] - energies[0]) * HARTREE2EV
    print(f"{conditions:9} gap      {gaps[conditions]:.2f} eV")

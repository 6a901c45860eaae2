"""CASSCF in the whole π space of an acene, with its natural orbitals written to a Molden file.

    python examples/acene.py [RINGS]

The default is tetracene, whose 18 electrons in 18 orbitals have 2.4 billion determinants.
Naphthalene (2 rings) is much quicker.
"""

import sys

import numpy as np
from pyscf import gto
from pyscf.mcscf import avas
from pyscf.tools import molden

import v2rdm

CC, CH = 1.40, 1.09  # Å


def acene(rings, verbose=3, basis="6-31g"):
    """Regular hexagons fused along x, in the xy plane."""
    half_width = CC * np.sqrt(3) / 2
    atoms = []
    for side in (1, -1):
        for step in range(-rings, rings + 1):
            x, is_apex = step * half_width, (step + rings) % 2 == 1
            atoms.append(("C", (x, side * (CC if is_apex else CC / 2), 0)))
            if is_apex:
                atoms.append(("H", (x, side * (CC + CH), 0)))
            elif abs(step) == rings:
                atoms.append(("H", (x + np.sign(step) * CH * np.sqrt(3) / 2, side * (CC + CH) / 2, 0)))
    return gto.M(atom=atoms, basis=basis, symmetry=True, verbose=verbose)


def pi_casscf(mf, **options):
    """CASSCF that starts from the orbitals most like the carbons' 2pz functions."""
    orbital_count, electron_count, orbitals = avas.avas(mf, ["C 2pz"])
    mc = v2rdm.CASSCF(mf, orbital_count, electron_count, conditions="PQG", **options)
    mc.mo_coeff, mc.natorb = orbitals, True
    return mc


if __name__ == "__main__":
    mol = acene(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
    mc = pi_casscf(mol.RHF().run()).run()
    active = slice(mc.ncore, mc.ncore + mc.ncas)
    print("Natural occupations:", np.sort(mc.mo_occ[active])[::-1].round(4))
    molden.from_mo(mol, "acene.molden", mc.mo_coeff[:, active], occ=mc.mo_occ[active])
    print("Wrote acene.molden")

"""The atoms of a `Mole` as its integrals see them.

`decontract_basis`, `mol1 + mol2` and `set_nuc_mod` change the tables that the integrals read, and leave
`mol.basis` and the other inputs as they were. So `build` would make another molecule.
"""

import re
from typing import Any

import numpy as np
from pyscf import gto

_POWERS = 7  # of r, in a core potential


def built_copy(mol: gto.Mole) -> gto.Mole:
    """A copy, which is built only if the original has no basis functions yet."""
    duplicate = mol.copy()
    if not duplicate.nbas:
        return duplicate.build(dump_input=False, parse_arg=False)
    if duplicate.symm_orb is not None and len(duplicate.symm_orb[0]) != duplicate.nao:
        # They belong to the basis before a decontraction. The symmetry is found from the integrals anyway.
        duplicate.symmetry, duplicate.symm_orb, duplicate.groupname = False, None, "C1"
    return duplicate


def shells_of(mol: gto.Mole, atom: int) -> list[list[Any]]:
    """The atom's shells, in the form of `mol.basis`."""
    return [
        [
            int(mol.bas_angular(shell)),
            *np.column_stack([mol.bas_exp(shell), mol.bas_ctr_coeff(shell)]).tolist(),
        ]
        for shell in mol.atom_shell_ids(atom)
    ]


def potential_of(mol: gto.Mole, atom: int) -> list[Any]:
    """The atom's core electrons and scalar potential, in the form of `mol.ecp`."""
    channels: dict[int, list[list]] = {}
    for row in np.reshape(mol._ecpbas, (-1, gto.BAS_SLOTS)).tolist():
        if row[gto.ATOM_OF] == atom and not row[gto.SO_TYPE_OF]:
            terms = mol._env[np.arange(row[gto.NPRIM_OF])[:, None] + [row[gto.PTR_EXP], row[gto.PTR_COEFF]]]
            channel = channels.setdefault(row[gto.ANG_OF], [[] for _ in range(_POWERS)])
            channel[row[gto.RADI_POWER]] += terms.tolist()
    return [int(mol.atom_nelec_core(atom)), [list(channel) for channel in channels.items()]]


def signature_of(mol: gto.Mole, atom: int) -> str:
    """The same for two atoms if their nuclei, shells and core potentials are."""
    nucleus = float(mol.atom_charge(atom)), float(mol._env[mol._atm[atom, gto.PTR_ZETA]])
    return repr((nucleus, shells_of(mol, atom), potential_of(mol, atom)))


def distinct_labels(mol: gto.Mole) -> list[str]:
    """The atoms' labels. If unlike atoms share one, each kind is numbered anew, as in He1 and He2."""
    kinds = [(mol.atom_symbol(atom), signature_of(mol, atom)) for atom in range(mol.natm)]
    distinct = list(dict.fromkeys(kinds))
    if len(distinct) == len(dict(distinct)):
        return [label for label, _ in kinds]
    return [re.sub("[^A-Za-z-]", "", kind[0]) + str(distinct.index(kind) + 1) for kind in kinds]

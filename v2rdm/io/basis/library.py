"""PySCF's named basis sets, each with the core potential for which it was made."""

import os
import re
import warnings
from collections.abc import Collection
from contextlib import suppress
from itertools import filterfalse

from pyscf import gto

from .entries import Potential
from .file import BasisSet

# Sets whose potentials PySCF keeps under another name. Names are in lower case, without - and _.
_POTENTIAL_NAMES = {
    r"(?:aug)?ccp(?:wc)?v[dtq5]zpp": "ccpvdzpp",
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfdpp",
    r"(?:ma)?def2m?(?:sv|tzv|qzv)p+d?": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
_VALENCE_ONLY = re.compile(r"gth|ccecp|^bfd|zpp(?:nr)?$|vszp")


def _potential(name: str, plain: str, symbol: str) -> Potential:
    names = [name]
    for pattern, other in _POTENTIAL_NAMES.items():
        if match := re.fullmatch(pattern, plain):
            names.append(match.expand(other))
    for candidate in filterfalse(os.path.isfile, names):  # PySCF would evaluate a file of that name
        with suppress(Exception):  # PySCF fails with many types where a set has no potentials
            if potential := gto.basis.load_ecp(candidate, symbol):
                return potential
    return []


def library_basis(name: str, symbols: Collection[str]) -> BasisSet:
    basis = BasisSet()
    plain = re.sub("[-_ ]", "", name.lower())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice on other packages
        for symbol in sorted(symbols):
            with suppress(Exception):
                basis.shells[symbol] = gto.format_basis({symbol: gto.basis.load(name, symbol)})[symbol]
            if not basis.shells.get(symbol):
                raise ValueError(f"this is no file, and PySCF finds no such basis set for {symbol}")
            if potential := _potential(name, plain, symbol):
                basis.potentials[symbol] = potential
    if _VALENCE_ONLY.search(plain):
        basis.valence.update(symbols)
    return basis

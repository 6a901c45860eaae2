"""A PySCF molecule from an XYZ file and the command's flags."""

import re
import warnings

from pyscf import gto
from pyscf.lib.logger import WARN, Logger

from ..files.text import file_error, located, quoted
from ..io.basis.choice import load_basis
from ..io.xyz import read_xyz
from ..io.xyz_comment import stated_state
from .arguments import DEFAULT_BASIS

_BOHR = re.compile(r"\bbohrs?\b|\bunits?\s*[=:]?\s*a\.?u\b", re.IGNORECASE)
_PERIODIC = re.compile(r'\bpbc\s*=\s*"[F ]*T', re.IGNORECASE)


def _one(values: frozenset[int], flag: str) -> int:
    if len(values) > 1:
        raise ValueError(f"the comment contradicts itself: give {flag}")
    return min(values)


def _charge_and_spin(
    comment: str, neutral: int, charge: int | None, spin: int | None
) -> tuple[int, int, list[str]]:
    """The flags, else the comment, else the neutral molecule of lowest spin; and what the log should say."""
    stated, notes = stated_state(comment), []
    if charge is None and stated.charges:
        charge = _one(stated.charges, "--charge")
        source = f"the comment's charge of {charge}"
        notes.append(f"charge {charge} is taken from the comment")
    else:
        source = f"--charge {charge}"
        if stated.charges - {charge}:
            notes.append(f"{source} overrides the comment")
    electrons = neutral - (charge or 0)
    if electrons < 1:
        raise ValueError(f"{source} leaves none of the {neutral} electrons")

    def possible(unpaired: int) -> bool:
        return abs(unpaired) <= electrons and (electrons + unpaired) % 2 == 0

    if spin is not None:
        if not possible(spin):
            raise ValueError(
                f"{electrons} electrons cannot have --spin {spin}, which counts the unpaired ones (2S)"
            )
        if stated.spins - {abs(spin)}:
            notes.append(f"--spin {spin} overrides the comment")
    elif stated.spins:
        unpaired = _one(stated.spins, "--spin")
        if unpaired >= 0 and possible(unpaired):
            spin = unpaired
            notes.append(f"multiplicity {spin + 1} (2S = {spin}) is taken from the comment")
        elif stated.charges - {charge}:
            notes.append("the comment's multiplicity belongs to its own charge, and the lowest spin is used")
        else:
            raise ValueError(
                f"{electrons} electrons cannot have the comment's multiplicity of {unpaired + 1}: "
                "give --charge and --spin"
            )
    return charge or 0, electrons % 2 if spin is None else spin, notes


def _warn_of_hints(path: str, comment: str, charge: int | None, spin: int | None) -> None:
    stated = stated_state(comment)
    unread = {
        "--charge": charge is None and stated.hints_at_charge and not stated.charges,
        "--spin": spin is None and stated.hints_at_spin and not stated.spins,
    }
    if flags := " and ".join(flag for flag, hinted in unread.items() if hinted):
        warnings.warn(
            f"{path}: the comment {quoted(comment)} has no single reading, and is not used for {flags}; "
            "give the flag, or write it like 'charge=1 multiplicity=2'",
            stacklevel=3,
        )


def read_molecule(
    path: str,
    basis: str = DEFAULT_BASIS,
    charge: int | None = None,
    spin: int | None = None,
    unit: str | None = None,
    log: Logger | None = None,
) -> gto.Mole:
    geometry = read_xyz(path)
    comment = geometry.comment
    if unit is None and _BOHR.search(comment):
        raise file_error(
            path, None, f"the comment says {quoted(comment)}: give --unit bohr or --unit angstrom"
        )
    if _PERIODIC.search(comment):
        warnings.warn(f"{path}: the periodic cell is ignored, and the atoms form one molecule", stacklevel=2)
    _warn_of_hints(path, comment, charge, spin)
    chosen = load_basis(basis, {symbol for symbol, _ in geometry.atoms})
    cores = {symbol: potential[0] for symbol, potential in chosen.potentials.items()}
    neutral = sum(gto.charge(symbol) - cores.get(symbol, 0) for symbol, _ in geometry.atoms)
    with located(path):
        charge, spin, notes = _charge_and_spin(comment, neutral, charge, spin)
    notes += [f"a core potential replaces {count} electrons of {symbol}" for symbol, count in cores.items()]
    if log is not None and log.verbose >= WARN:  # a batch job must show these too: they change the answer
        for note in notes:
            log.log("v2rdm: note: %s: %s", path, note)
    return gto.M(
        atom=geometry.atoms,
        unit=unit or "angstrom",
        basis=chosen.shells,
        ecp=chosen.potentials,
        cart=chosen.cartesian,
        charge=charge,
        spin=spin,
        verbose=0,
    )

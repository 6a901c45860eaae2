"""A PySCF molecule from an XYZ file and the command's flags."""

import re

from pyscf import gto
from pyscf.lib.logger import WARN, Logger

from ..files.text import located, quoted
from ..io.basis.choice import load_basis
from ..io.xyz import Geometry, read_xyz
from ..io.xyz_comment import StatedState, stated_state
from .arguments import DEFAULT_BASIS

_BOHR = re.compile(r"\bbohrs?\b|\bunits?\s*[=:]?\s*a\.?u\b", re.IGNORECASE)
_PBC = re.compile(r"""\bpbc["']?\s*[=:]\s*((?:[\s,"'\[({]*(?:true|false|[tf01])\b)+)""", re.IGNORECASE)
_CELL = re.compile(r"""\b(?:lattice|cell)["']?\s*[=:][\s"'\[({]*[-+.0-9]|\$(?:periodic|cell|lattice)""", re.I)
_WHOLE_SUM = 0.05  # charges and moments of atoms are printed with as few as two decimals


def _is_periodic(text: str) -> bool:
    """In extended XYZ, a cell is periodic unless `pbc` says otherwise."""
    if flags := _PBC.search(text):
        return bool(re.search(r"\b[t1]", flags[1], re.IGNORECASE))
    return bool(_CELL.search(text))


def _whole(sums: tuple[float, ...]) -> frozenset[int]:
    return frozenset(round(total) for total in sums if abs(total - round(total)) < _WHOLE_SUM)


def _stated_in_file(geometry: Geometry) -> StatedState:
    """Text after the atoms follows no convention, so what it says is only a hint."""
    comment = stated_state(geometry.comment)
    trailer = stated_state(geometry.trailer)
    sums = geometry.sums
    return StatedState(
        charges=comment.charges | _whole(sums.charges),
        spins=comment.spins | _whole(sums.moments),
        hints_at_charge=any(
            [comment.hints_at_charge, trailer.hints_at_charge, *trailer.charges, sums.charges]
        ),
        hints_at_spin=any([comment.hints_at_spin, trailer.hints_at_spin, *trailer.spins, sums.moments]),
    )


def _one(values: frozenset[int], flag: str) -> int:
    if len(values) > 1:
        raise ValueError(f"the file contradicts itself: give {flag}")
    return min(values)


def _charge_and_spin(
    stated: StatedState, neutral: int, charge: int | None, spin: int | None
) -> tuple[int, int, list[str]]:
    """The flags, else the file, else the neutral molecule of lowest spin; and what the log should say."""
    notes = []
    if charge is None and stated.charges:
        charge = _one(stated.charges, "--charge")
        source = f"the file's charge of {charge}"
        notes.append(f"charge {charge} is taken from the file")
    else:
        source = f"--charge {charge}"
        if stated.charges - {charge}:
            notes.append(f"{source} overrides the file")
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
            notes.append(f"--spin {spin} overrides the file")
    elif stated.spins:
        unpaired = _one(stated.spins, "--spin")
        if unpaired >= 0 and possible(unpaired):
            spin = unpaired
            notes.append(f"multiplicity {spin + 1} (2S = {spin}) is taken from the file")
        elif stated.charges - {charge}:
            notes.append("the file's multiplicity belongs to its own charge, and the lowest spin is used")
        else:
            raise ValueError(
                f"{electrons} electrons cannot have the file's multiplicity of {unpaired + 1}: "
                "give --charge and --spin"
            )
    return charge or 0, electrons % 2 if spin is None else spin, notes


def _refuse_hints(geometry: Geometry, stated: StatedState, charge: int | None, spin: int | None) -> None:
    """Going on with the neutral molecule of lowest spin would answer another question."""
    flags = []
    sources = [quoted(text) for text in (geometry.comment, geometry.trailer) if text]
    if charge is None and stated.hints_at_charge and not stated.charges:
        flags.append("--charge")
        sources += [f"atomic charges that sum to {total:g}" for total in geometry.sums.charges]
    if spin is None and stated.hints_at_spin and not stated.spins:
        flags.append("--spin")
        sources += [f"magnetic moments that sum to {total:g}" for total in geometry.sums.moments]
    if flags:
        raise ValueError(
            f"what the file says of its state has no single reading ({'; '.join(sources)}): "
            f"give {' and '.join(flags)}, or a comment like 'charge=1 multiplicity=2'"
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
    text = f"{geometry.comment}\n{geometry.trailer}".strip()
    stated = _stated_in_file(geometry)
    with located(path):
        if unit is None and _BOHR.search(text):
            raise ValueError(f"the file says {quoted(text)}: give --unit bohr or --unit angstrom")
        if _is_periodic(text):
            raise ValueError(
                "periodic cells are not supported. To solve these atoms as one molecule, remove the cell "
                'or write pbc="F F F" in the comment'
            )
        _refuse_hints(geometry, stated, charge, spin)
    chosen = load_basis(basis, {symbol for symbol, _ in geometry.atoms})
    cores = {symbol: potential[0] for symbol, potential in chosen.potentials.items()}
    neutral = sum(gto.charge(symbol) - cores.get(symbol, 0) for symbol, _ in geometry.atoms)
    with located(path):
        charge, spin, notes = _charge_and_spin(stated, neutral, charge, spin)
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

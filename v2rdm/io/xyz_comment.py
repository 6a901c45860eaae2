"""What the comment of an XYZ file says about the charge and the spin."""

import re
from dataclasses import dataclass

from .xyz_columns import PROPERTIES

_MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
_NAMED = "|".join(_MULTIPLICITIES)
CHARGE_AND_MULTIPLICITY = re.compile(r"([+-]?[0-9])(?:\s*[,;]\s*|\s+)([1-9])[\s,;]*")
_LABELLED_PAIR = re.compile(
    r"\bcharge[\s,/&]+(?:and )?(?:spin[ _-]?)?mult(?:iplicity)?\)?[\s=:(]*([+-]?[0-9]+)[\s,/]+([0-9]+)\b"
)
_CHARGE_WORD = re.compile(r"(?<![a-z])charge(?![a-z]|[ -]transfer)")
_SPIN_WORD = re.compile(r"(?<![a-z])mult(?:iplicity)?(?![a-z])")
_LEADING_PAIR = re.compile(r"[+-]?[0-9]\s+[1-9]\s+[^\W\d]")
_STATEMENT = re.compile(
    rf"""(?<![^\W_])(?:(?P<qualifier>[a-z]+)[ _-])??
        (?: (?P<charge>charge|chrg|chg)
          | (?P<multiplicity>(?:spin[ _-]?)?mult(?:iplicity|ip|i)?|2s\s*\+\s*1)
          | (?P<unpaired>n?_?unpaired(?:[ _]electrons)?|(?:uhf|2s|ms2|magmom)(?=["']?\s*[=:]))
          | (?P<vague>spin|[qsm](?=\s*=)) )
        (?!-)["']?\s*(?:[=:]|\bis\b|\bof\b)?\s*["']?
        (?P<value>[+-]?[0-9]{{1,9}}(?:[./][0-9]*)?(?:e[+-]?[0-9]+)?(?:[+-](?!\w))?|{_NAMED})(?![^\W_])""",
    re.VERBOSE,
)
_WHOLE = re.compile(r"([+-]?[0-9]+)(?:\.0*(?:e[+-]?0+)?)?|([0-9]+)([+-])")
# Other words before "charge" are taken as the molecule's name.
_NOT_THE_TOTAL = re.compile(
    r"nuclear|partial|atom(?:ic)?|point|mulliken|lowdin|esp|resp|effective|core|fragment|initial|max|min"
)
_ION = re.compile(r"\b(?:di|tri)?(?:cat|an)ion\b|(?<=[a-z0-9)\]])[+-](?=$|[\s,;)])|[⁺⁻]")


@dataclass(frozen=True)
class StatedState:
    """Each set holds every value that the comment states plainly: normally one or none."""

    charges: frozenset[int]
    spins: frozenset[int]  # 2S
    hints_at_charge: bool  # it also says something that has no single reading
    hints_at_spin: bool


def _whole_number(text: str) -> int | None:
    if text in _MULTIPLICITIES:
        return _MULTIPLICITIES.index(text) + 1
    match = _WHOLE.fullmatch(text)
    return int(match[1] or match[3] + match[2]) if match else None


def stated_state(comment: str) -> StatedState:
    """`spin=2` is only a hint: it means 2S to PySCF, S to a physicist and 2S + 1 in some data sets."""
    charges = set()
    spins = set()
    text = _LABELLED_PAIR.sub(r"charge=\1 mult=\2", PROPERTIES.sub("", comment).lower())
    unread = _STATEMENT.sub(" ", text)
    charge_hint = bool(_ION.search(unread) or _CHARGE_WORD.search(unread))
    named = set(re.findall(_NAMED, unread))
    spin_hint = bool(_SPIN_WORD.search(unread) or named - {"singlet", "doublet"})
    for line in text.splitlines():
        line = line.lstrip("#! \t")
        if pair := CHARGE_AND_MULTIPLICITY.fullmatch(line):
            charges.add(int(pair[1]))
            spins.add(int(pair[2]) - 1)
        elif _LEADING_PAIR.match(line):
            charge_hint = spin_hint = True
    for match in _STATEMENT.finditer(text):
        value = _whole_number(match["value"])
        if match["charge"] and value is not None and not _NOT_THE_TOTAL.fullmatch(match["qualifier"] or ""):
            charges.add(value)
        elif match["charge"] or match["vague"] == "q":
            charge_hint |= value != 0
        elif value is not None and (match["multiplicity"] or match["value"] in _MULTIPLICITIES):
            spins.add(value - 1)
        elif value is not None and (match["unpaired"] or (match["vague"] == "spin" and value == 0)):
            spins.add(value)
        else:
            spin_hint |= value != 0
    if len(named) == 1 and not spins and not spin_hint:
        spins.add(_MULTIPLICITIES.index(named.pop()))  # the lowest spin, which must fit the electrons
    return StatedState(frozenset(charges), frozenset(spins), charge_hint, spin_hint)

"""The N-representability conditions, each a family of operators, and their names."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from .operators import Pattern


class Family(NamedTuple):
    patterns: tuple[Pattern, ...]
    anticommutes: bool = False  # whether <O_J O_I†> is added between cubic operators, which removes the 3-RDM
    implied_by: tuple[str, ...] = ()  # conditions that together imply this one


FAMILIES = {
    "gamma": Family((Pattern(0, 1),)),
    "1-gamma": Family((Pattern(1, 0),)),
    "P": Family((Pattern(0, 2),)),
    "Q": Family((Pattern(2, 0),)),
    "G": Family((Pattern(1, 1),)),
    "T1": Family((Pattern(0, 3),), anticommutes=True, implied_by=("D3", "Q3")),
    "T2": Family((Pattern(1, 2),), anticommutes=True, implied_by=("T2'",)),
    "T2'": Family((Pattern(1, 2), Pattern(0, 1)), anticommutes=True, implied_by=("E3", "F3")),
    "D3": Family((Pattern(0, 3),)),
    "Q3": Family((Pattern(3, 0),)),
    # Rows a and a† add nothing to these two: by the equalities they are sums of rows k†k a and k†k a†.
    "E3": Family((Pattern(1, 2),)),
    "F3": Family((Pattern(2, 1),)),
}
ALWAYS_IMPOSED = ("gamma", "1-gamma")

_THREE_POSITIVITY = ("P", "Q", "G", "D3", "Q3", "E3", "F3")
_RESPELLINGS = {"3POS": f"+{'+'.join(_THREE_POSITIVITY)}+", "PRIME|[′’‘´`ʹ]|(?<=T2)P": "'", "D(?!3)": "P"}
_SEPARATORS = r"[\s+,;_/-]+"


def is_cubic(family: str) -> bool:
    return any(pattern.degree == 3 for pattern in FAMILIES[family].patterns)


def can_be_operator(family: str) -> bool:
    """Whether its blocks are sums of copies of two-body cores, which the low-rank path needs."""
    return FAMILIES[family].anticommutes


def is_three_body(family: str) -> bool:
    return is_cubic(family) and not FAMILIES[family].anticommutes


def keeps_three_rdm(conditions: str | Iterable[str]) -> bool:
    return any(map(is_three_body, parse_conditions(conditions)))


def parse_conditions(conditions: str | Iterable[str]) -> tuple[str, ...]:
    """The conditions that a name such as "dqg+T2p" stands for, in a fixed order."""
    words = list(conditions) if isinstance(conditions, Iterable) else [conditions]
    if not all(isinstance(word, str) for word in words):
        raise ValueError(f"conditions must be a string such as 'PQG', not {conditions!r}")
    text = (conditions if isinstance(conditions, str) else "+".join(words)).upper()
    optional = [name for name in FAMILIES if name not in ALWAYS_IMPOSED]
    names = sorted(optional, key=len, reverse=True)
    for spelling, standard in _RESPELLINGS.items():
        text = re.sub(spelling, standard, text)
    tokens = re.compile(f"({'|'.join(map(re.escape, names))})|{_SEPARATORS}")
    found = set[str]()
    position = 0
    while position < len(text):
        token = tokens.match(text, position)
        if token is None:
            choices = ", ".join([*optional, "3POS"])
            raise ValueError(
                f"unknown condition {text[position:]!r} in {conditions!r}: choose from {choices}"
            )
        found.update(filter(None, [token[1]]))
        position = token.end()
    if "P" not in found and not any(map(is_three_body, found)):
        raise ValueError(f"conditions must include P (also written D), and {conditions!r} does not")
    return tuple(name for name in optional if name in found | {"P"} and not _is_implied(name, found))


def _is_implied(family: str, given: set[str]) -> bool:
    others = FAMILIES[family].implied_by
    return bool(others) and all(other in given or _is_implied(other, given) for other in others)


def standard_name(conditions: str | Iterable[str]) -> str:
    families = parse_conditions(conditions)
    return "3POS" if families == _THREE_POSITIVITY else "".join(families)


def two_body_part(conditions: str | Iterable[str]) -> str:
    """The strongest conditions without the 3-RDM that these imply."""
    given = set(parse_conditions(conditions))
    implied = (name for name in FAMILIES if name in given or _is_implied(name, given))
    return standard_name([name for name in implied if not is_three_body(name)])

"""The N-representability conditions, each a family of operators, and their names."""

import re
from collections.abc import Iterable

from .operators import Pattern

FAMILIES: dict[str, tuple[Pattern, ...]] = {
    "gamma": (Pattern(0, 1),),
    "1-gamma": (Pattern(1, 0),),
    "P": (Pattern(0, 2),),
    "Q": (Pattern(2, 0),),
    "G": (Pattern(1, 1),),
    "T1": (Pattern(0, 3),),
    "T2": (Pattern(1, 2),),
    "T2'": (Pattern(1, 2), Pattern(0, 1)),
}
ALWAYS_IMPOSED = ("gamma", "1-gamma")

_RESPELLINGS = {"PRIME|[′’‘´`ʹ]|(?<=T2)P": "'", "D": "P"}
_SEPARATORS = r"[\s+,;_/-]+"


def is_cubic(family: str) -> bool:
    return any(pattern.degree == 3 for pattern in FAMILIES[family])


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
    found, position = set(), 0
    while position < len(text):
        token = tokens.match(text, position)
        if token is None:
            raise ValueError(
                f"unknown condition {text[position:]!r} in {conditions!r}: choose from {', '.join(optional)}"
            )
        found.add(token[1])
        position = token.end()
    if "P" not in found:
        raise ValueError(f"conditions must include P (also written D), and {conditions!r} does not")
    chosen = {name: set(FAMILIES[name]) for name in optional if name in found}
    # A family that another contains, as T2′ does T2, adds nothing.
    return tuple(name for name, own in chosen.items() if not any(own < other for other in chosen.values()))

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
OPTIONAL = tuple(name for name in FAMILIES if name not in ALWAYS_IMPOSED)

_TOKEN = re.compile(r"(T2(?:PRIME|['′’‘´`ʹP]))|(T1|T2|[DPQG])|[\s+,;_/-]+")


def parse_conditions(conditions: str | Iterable[str]) -> tuple[str, ...]:
    """The conditions that a name such as "dqg+T2p" stands for, in a fixed order."""
    words = list(conditions) if isinstance(conditions, Iterable) else [conditions]
    if not all(isinstance(word, str) for word in words):
        raise ValueError(f"conditions must be a string such as 'PQG', not {conditions!r}")
    text = (conditions if isinstance(conditions, str) else "+".join(words)).upper()
    found, position = set(), 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise ValueError(
                f"unknown condition {text[position:]!r} in {conditions!r}: choose from {', '.join(OPTIONAL)}"
            )
        found.add("T2'" if token[1] else "P" if token[2] == "D" else token[2])
        position = token.end()
    if "P" not in found:
        raise ValueError(f"conditions must include P (also written D), and {conditions!r} does not")
    if "T2'" in found:
        found.discard("T2")
    return tuple(name for name in OPTIONAL if name in found)

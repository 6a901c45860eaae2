"""Gaussian's format, which Psi4 and Q-Chem share: `element 0`, then counted shells up to `****`."""

from dataclasses import replace

from ...files.text import is_integer, located, parse_integer, parse_real
from .entries import LOCAL, Cursor, Entry, is_numeric, new_channel, shell_momenta, unexpected

_END = "****"
_FORMS = {"cartesian": True, "spherical": False}  # Psi4's first line
_WRAPPERS = ("$basis", "$end")  # Q-Chem's


def _is_heading(fields: list[str]) -> bool:
    return len(fields) > 1 and fields[-1] == "0" and all(f.lstrip("-")[:1].isalpha() for f in fields[:-1])


def _starts_entry(fields: list[str]) -> bool:
    return _is_heading(fields) or " ".join(fields).lower() in _FORMS


def _at_potential(cursor: Cursor) -> bool:
    """Its name is free text, so `S 2 10` may open one or a shell. Only a shell goes on with a primitive."""
    first = cursor.peek()
    second = cursor.peek(1)
    is_primitive = len(second) > 1 and all(map(is_numeric, second))
    return len(first) == 3 and all(map(is_integer, first[1:])) and not is_primitive


def is_gaussian(cursor: Cursor) -> bool:
    rows = [cursor.peek(ahead) for ahead in range(4)]
    return any(_is_heading(row) and "NELEC" not in map(str.upper, row) for row in rows)


def _read_shells(cursor: Cursor, entry: Entry) -> None:
    expected = f"'shell primitives scale' or {_END}"
    while (fields := cursor.take(expected)) != [_END]:
        if len(fields) not in (3, 4) or any(map(parse_real, fields[3:])):
            raise unexpected(expected, fields)
        kind = "SP" if fields[0].upper() == "L" else fields[0]
        line = cursor.line
        momenta = shell_momenta(entry, kind, len(kind))
        scale = parse_real(fields[2]) or 1.0
        rows = [cursor.take_primitive(1 + len(kind)) for _ in range(cursor.take_count(fields[1]))]
        with located(cursor.path, line):
            rows = [[parse_real(repr(exponent * scale * scale)), *rest] for exponent, *rest in rows]
        cursor.add_shells(entry, line, momenta, rows)


def _read_potential(cursor: Cursor, entry: Entry) -> None:
    _, highest, core = cursor.take("'name highest-l core-electrons'", 3)
    entry.core = parse_integer(core)
    for momentum in range(LOCAL, cursor.take_count(highest)):
        if len(cursor.peek()) != 1 or not is_integer(cursor.peek()[0]):
            cursor.take("the title of a part of the potential")
        channel = new_channel(entry, momentum)
        for _ in range(cursor.take_count(cursor.take("the number of terms", 1)[0])):
            cursor.take_term(channel)


def read_gaussian(cursor: Cursor) -> list[Entry]:
    entries = []
    cartesian = False
    while cursor.peek():
        fields = cursor.take("an element")
        word = " ".join(fields).lower()
        if word in _FORMS:
            cartesian = _FORMS[word]
        elif _is_heading(fields):
            entry = Entry("", cursor.line, cartesian=cartesian)
            symbols = [cursor.element(label.lstrip("-")) for label in fields[:-1]]
            if set(symbols).isdisjoint(cursor.symbols):
                entry.skipped = True
                cursor.skip_until(_starts_entry)
            else:
                (_read_potential if _at_potential(cursor) else _read_shells)(cursor, entry)
            entries += [replace(entry, symbol=symbol) for symbol in symbols]
        elif word != _END and word not in _WRAPPERS:
            raise unexpected("'element 0'", fields)
    return entries

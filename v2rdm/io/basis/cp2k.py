"""CP2K's format: `element name`, a number of sets, and for each `n lmin lmax exponents contractions...`."""

from ...files.text import is_integer, parse_integer
from .entries import LETTERS, Cursor, Entry, starts_with_word, unexpected

_SET = "'n lmin lmax exponents' and the number of contractions for each l"


def _is_wrapper(fields: list[str]) -> bool:
    return bool(fields) and fields[0].upper() in ("BASIS", "END")


def is_cp2k(cursor: Cursor) -> bool:
    start = int(_is_wrapper(cursor.peek()))
    count = cursor.peek(start + 1)
    sizes = cursor.peek(start + 2)
    return len(count) == 1 and len(sizes) >= 5 and all(map(is_integer, count + sizes[:5]))


def _read_set(cursor: Cursor, entry: Entry) -> None:
    fields = cursor.take(_SET)
    if len(fields) < 5:
        raise unexpected(_SET, fields)
    line = cursor.line
    lowest = parse_integer(fields[1])
    highest = parse_integer(fields[2])
    counts = [parse_integer(token) for token in fields[4 : 5 + highest - lowest]]  # labels may follow
    in_range = 0 <= lowest <= highest < len(LETTERS) and min(counts) >= 0
    if not in_range or len(counts) != highest - lowest + 1 or not cursor.take_count(fields[3]):
        raise unexpected(_SET, fields)
    rows = [cursor.take_primitive(1 + sum(counts), padded=True) for _ in range(int(fields[3]))]
    momenta = [momentum for momentum, count in enumerate(counts, start=lowest) for _ in range(count)]
    cursor.add_shells(entry, line, momenta, rows)


def read_cp2k(cursor: Cursor) -> list[Entry]:
    entries = []
    while cursor.peek():
        fields = cursor.take("an element")
        if _is_wrapper(fields):
            continue
        entry = Entry(cursor.element(fields[0]), cursor.line, valence="GTH" in " ".join(fields).upper())
        entries.append(entry)
        if entry.symbol not in cursor.symbols:
            entry.skipped = True
            cursor.skip_until(starts_with_word)
            continue
        for _ in range(cursor.take_count(cursor.take("the number of sets", 1)[0])):
            _read_set(cursor, entry)
    return entries

"""Seeded changes to text files, for the readers' property tests."""

import codecs
import gzip
import re

ENCODINGS = [
    lambda text: text.encode(),
    lambda text: codecs.BOM_UTF8 + text.encode(),
    lambda text: text.encode("utf-16"),
    lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    lambda text: text.encode("utf-32"),
    lambda text: text.encode("cp1252", errors="replace"),
    lambda text: text.encode("cp437", errors="replace"),
]
JUNK = ["nan", "inf", "-", "1_0", "0x1", "1e999", "1.2.3", "@", "\0", "$(ls)", "9" * 400, "1e", "2+2", "½"]


def restyled(text, random):
    """The same content as another editor would save it."""
    space = random.choice([" ", "   ", "\t", " \t"])
    lines = [
        random.choice(["", " ", "\t"]) + re.sub(" +", space, line) + random.choice(["", "  "])
        for line in text.splitlines()
    ]
    newline = random.choice(["\n", "\r\n", "\r"])
    content = random.choice(ENCODINGS)(newline.join(lines) + newline * random.randrange(3))
    return gzip.compress(content) if random.random() < 0.3 else content


def real_text(value, random):
    """One of the ways in which programs print a number without losing digits."""
    text = random.choice([repr(float(value)), f"{value:.17e}", f"{value:+.17E}"])
    return re.sub("[eE]", random.choice("eEdD"), text)


def with_junk(text, random, first_line=0):
    """The text with one field replaced by something that is no number, and the number of that line."""
    lines = [line.split() for line in text.splitlines()]
    index = random.randrange(first_line, len(lines))
    lines[index][random.randrange(len(lines[index]))] = random.choice(JUNK)
    return "\n".join(" ".join(fields) for fields in lines), index + 1


def scrambled(text, random):
    """Bytes with a few arbitrary edits. They may still be a valid file, though of other content."""
    content = bytearray(text.encode())
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(content))
        replacement = random.choice(
            [random.randbytes(1), b"", b"\n", b" ", b"-", b"0", b",", b"9" * 12, b"*", b"="]
        )
        content[start : start + random.choice([0, 1, 1, 5])] = replacement
    return bytes(content)


def read_or_refuse(read, path):
    """What the reader returns, or None if it gave one printable line that names the file."""
    try:
        return read(path)
    except (ValueError, MemoryError) as error:
        assert str(error).startswith(str(path)) and str(error).isprintable(), error
        return None

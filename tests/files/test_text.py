import gzip

import pytest
from mangling import ENCODINGS, JUNK

from v2rdm.files.text import parse_real, read_lines


@pytest.mark.parametrize(
    "encode", [*ENCODINGS, lambda text: text.encode("utf-16-le"), lambda text: text.encode("utf-16-be")]
)
def test_encodings_agree_outside_comments(tmp_path, encode):
    path = tmp_path / "file"
    path.write_bytes(encode("12\r\nÅngström\r\n\r\n H 0.5\r\n\x1a"))
    lines = list(read_lines(path))
    assert (lines[0], lines[2], lines[3], lines[4]) == ((1, "12"), (3, ""), (4, "H 0.5"), (5, ""))


def test_typography(tmp_path):
    path = tmp_path / "file"
    path.write_bytes("H\u00a0\u22121.5\n".encode())
    assert [text.split() for _, text in read_lines(path)] == [["H", "-1.5"]]


def test_a_dash_of_a_legacy_code_page_is_not_dropped_from_a_number(tmp_path):
    path = tmp_path / "file"
    path.write_bytes("\u20131.5".encode("cp1252"))
    ((_, text),) = read_lines(path)
    with pytest.raises(ValueError, match="not a finite number"):
        parse_real(text)


def test_truncated_gzip_is_refused(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(gzip.compress(b"1 2 3\n" * 100)[:-6])
    with pytest.raises(ValueError, match="file: the gzip data are damaged"):
        list(read_lines(path))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+01", 15),
        ("-.5d0", -0.5),
        ("2.Q-1", 0.2),
        ("0.25-100", 0.25e-100),
        ("1.5*^-2", 0.015),
        ("+3", 3),
    ],
)
def test_numbers(text, value):
    assert parse_real(text) == value


@pytest.mark.parametrize("text", [*JUNK, "", "1-100", "1.0-2"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="not a finite number"):
        parse_real(text)

import numpy as np
import pytest

from v2rdm.builder import Structure, parse_conditions
from v2rdm.builder.algebra.conditions import FAMILIES, Family, standard_name, two_body_part
from v2rdm.builder.algebra.operators import Pattern


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DQG", "PQG"),
        ("dqgt2", "PQGT2"),
        ("PQG+T1+T2", "PQGT1T2"),
        ("PQGT2p", "PQGT2'"),
        ("T2′ G Q P", "PQGT2'"),
        ("PQGT1T2’", "PQGT1T2'"),
        ("PT2T2'", "PT2'"),
        (["T2", "P"], "PT2"),
        ("3pos", "3POS"),
        ("DQG3POS", "3POS"),
        ("DQ3POS+T1+T2", "3POS"),
        ("PQG D3 Q3 E3 F3", "3POS"),
        ("D3", "PD3"),
        ("DQGT1T2pD3Q3", "PQGT2'D3Q3"),
        ("PT2E3", "PT2E3"),
    ],
)
def test_spellings(text, expected):
    assert standard_name(text) == standard_name(expected) == expected


@pytest.mark.parametrize(("text", "expected"), [("3POS", "PQGT1T2'"), ("PQGD3Q3", "PQGT1"), ("E3", "P")])
def test_what_three_body_conditions_imply(text, expected):
    assert two_body_part(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [("PQGT3", "T3"), ("QG", "include P"), ("", "include P"), (None, "string"), (3, "string")],
)
def test_bad_names_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_conditions(text)


def test_a_new_condition_is_one_entry(monkeypatch):
    monkeypatch.setitem(FAMILIES, "T2H", Family((Pattern(2, 1),), anticommutes=True))
    assert parse_conditions("t2h dqg T2") == ("P", "Q", "G", "T2", "T2H")
    structure = Structure(np.zeros(3, dtype=int), (2, 1), "P T2 T2H")
    sizes = [sorted(n for family, n in structure.block_sizes if family == name) for name in ("T2", "T2H")]
    assert sizes[0] == sizes[1]

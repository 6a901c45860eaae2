import pytest

from v2rdm.builder import parse_conditions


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
    ],
)
def test_spellings(text, expected):
    assert "".join(parse_conditions(text)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [("PQGT3", "T3"), ("QG", "include P"), ("", "include P"), (None, "string"), (3, "string")],
)
def test_bad_names_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_conditions(text)

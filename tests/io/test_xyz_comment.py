import pytest

from v2rdm.io.xyz import read_xyz
from v2rdm.io.xyz_comment import StatedState, stated_state


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("0 1", 0, 0),
        ("-1\t2", -1, 1),
        ("+1,3", 1, 2),
        ("# 2 1", 2, 0),
        ("charge=1", 1, None),
        ("hydroxide, Charge: -1", -1, None),
        ("Charge = 0 Multiplicity = 3", 0, 2),
        ("charge=-1,mult=2", -1, 1),
        ("water cation charge +1; spin multiplicity 2.", 1, 1),
        ("net charge 2-", -2, None),
        ('{"charge": 1, "multiplicity": 4}', 1, 3),
        ('Properties=species:S:1:pos:R:3:charge:R:1 total_charge=-1.0 spin_multiplicity="3"', -1, 2),
        ("charge/mult: 1 2", 1, 1),
        ("Charge and multiplicity = -1, 3", -1, 2),
        ("Properties=species:S:1:pos:R:3:charge:R:1", None, None),
        ("chrg=1 uhf=1", 1, 1),
        ("2S+1=3", None, 2),
        ("2S = 2", None, 2),
        ("unpaired electrons: 2", None, 2),
        ("multiplicity=triplet", None, 2),
        ("spin=0", None, 0),
        ("energy=-1.5 magmom=2.0", None, 2),
        ("methyl, a doublet", None, 1),
        ("singlet methylene", None, 0),
        ("mult=3 at the singlet geometry", None, 2),
        ("a charge-transfer complex", None, None),
        ("water", None, None),
        ("gdb 1\t157.7\t157.7", None, None),
        ("frame 1 2", None, None),
        ("12 345", None, None),
        ("E = -76.4 discharge=2 multiplier=3 UHF 6-31G B3LYP/6-31+G*", None, None),
    ],
)
def test_plain_statements(comment, charge, spin):
    stated = stated_state(comment)
    assert (stated.charges, stated.spins) == ({charge} - {None}, {spin} - {None})
    assert not (stated.hints_at_charge and charge is None) and not (stated.hints_at_spin and spin is None)


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("spin=2", False, True),
        ("S=1/2", False, True),
        ("triplet oxygen", False, True),
        ("OH-", True, False),
        ("H3+ at equilibrium", True, False),
        ("the water cation", True, False),
        ("+1 charge", True, False),
        ("charge-1_mult-2", True, True),
        ("q=1", True, False),
        ("charge=0.35", True, False),
        ("nuclear charge 8", True, False),
        ("1 2 water", True, True),
    ],
)
def test_hints_set_nothing(comment, charge, spin):
    assert stated_state(comment) == StatedState(frozenset(), frozenset(), charge, spin)


@pytest.mark.parametrize("header", ["1\n1 2\n", "1 2\n", "# helium\n# 1 2\n", "1 # charge=1\nmult=2\n"])
def test_places_of_the_statement(tmp_path, header):
    (tmp_path / "he.xyz").write_text(header + "He 0 0 0\n")
    stated = stated_state(read_xyz(tmp_path / "he.xyz").comment)
    assert (stated.charges, stated.spins) == ({1}, {1})

from random import Random

import numpy as np
import pytest
from mangling import read_or_refuse, restyled, scrambled
from pyscf import gto

from v2rdm.io.basis.choice import load_basis

HYDROGEN = [[0, [1.2, 0.4], [0.3, 0.7]], [0, [0.1, 1.0]], [1, [0.1, 0.5]]]
HELIUM = [[0, [4.0, 1.0]], [2, [1.0, 1.0]]]
BARE = "H S\n 1.2 0.4\n 0.3 0.7\nHe S\n 4.0 1.0\nH SP\n 0.1 1.0 0.5\nHe D\n 1.0 1.0\n"
NWCHEM = f'# made up\nBASIS "ao basis" SPHERICAL PRINT\n{BARE}END\n'
GAUSSIAN = (
    "! made up\n****\nH 0\nS 2 1.00\n 1.2D+00 0.4\n 0.3 0.7\nSP 1 1.00\n 0.1 1.0 0.5\n****\n"
    "-He 0\nS 1 2.00\n 1.0 1.0\nD 1 1.00\n 1.0 1.0\n****\n"
)
CP2K = (
    "# made up\nH MINE\n2\n1 0 0 2 1\n 1.2 0.4\n 0.3 0.7\n2 0 1 1 1 1\n 0.1 1.0 0.5\n"
    "He MINE\n2\n1 0 0 1 1\n 4.0 1.0\n3 2 2 1 1\n 1.0 1.0\n"
)
SODIUM = "Na S\n 0.05 1.0\nECP\nNa nelec 10\nNa ul\n1 0.9 -2.0\nNa S\n0 0.5 6.0\n2 0.3 1.5\nEND\n"
SODIUM_GAUSSIAN = (
    "Na 0\nS 1 1.0\n 0.05 1.0\n****\n\nNA 0\nNA-ECP 1 10\np potential\n 1\n1 0.9 -2.0\n"
    "s-p potential\n 2\n0 0.5 6.0\n2 0.3 1.5\n"
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "basis.txt"


def load(path, text, symbols="H He", spelling="{}"):
    path.write_text(text)
    return load_basis(spelling.format(path), symbols.split())


def one_electron_levels(symbol, basis, ecp):
    mol = gto.M(atom=symbol, basis=basis, ecp=ecp, spin=None, verbose=0)
    return np.linalg.eigvalsh(mol.RHF().get_hcore())


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        NWCHEM,
        NWCHEM.lower().replace("he ", "helium ").replace(" sp\n", " l\n"),
        NWCHEM + 'BASIS "cd basis" CARTESIAN\nH S\n 9.0 1.0\nEND\n',
        GAUSSIAN,
        "spherical\n" + GAUSSIAN,
        CP2K,
    ],
)
def test_each_element_gets_its_own_shells_however_the_file_is_saved(path, text):
    for seed in range(10):
        path.write_bytes(restyled(text, Random(seed)))
        basis = load_basis(str(path), {"H", "He"})
        assert (basis.shells, basis.potentials, basis.cartesian) == ({"H": HYDROGEN, "He": HELIUM}, {}, False)
    with pytest.raises(ValueError, match="no shells for Li, only for H He"):
        load_basis(str(path), {"H", "Li"})


@pytest.mark.parametrize("text", [NWCHEM.replace("SPHERICAL", "cartesian"), "cartesian\n" + GAUSSIAN])
def test_cartesian(path, text):
    assert load(path, text).cartesian


@pytest.mark.parametrize("text", [SODIUM, SODIUM.lower(), SODIUM.replace("ECP\n", ""), SODIUM_GAUSSIAN])
def test_potential_in_a_file(path, text):
    expected = gto.basis.parse_ecp(SODIUM[SODIUM.index("ECP") :])
    assert load(path, text, "Na").potentials == {"Na": expected}


@pytest.mark.parametrize(("name", "symbol"), [("lanl2dz", "Cl"), ("sbkjc", "C"), ("6-31G", "O")])
def test_files_of_pyscf_read_as_pyscf_reads_them(name, symbol):
    file = gto.basis.ALIAS[name.replace("-", "").lower()]
    basis = load_basis(f"{gto.basis.__path__[0]}/{file}", {symbol})
    assert basis.shells[symbol] == gto.basis.load(name, symbol)
    assert basis.potentials.get(symbol, []) == gto.basis.load_ecp(name, symbol)


def test_prefix_suffix_and_text_in_place_of_a_file(path):
    assert load(path, BARE, "H", "{}@1s1p").shells["H"] == HYDROGEN[::2]
    assert load(path, BARE, "H", "unc{}@1s").shells["H"] == [[0, [1.2, 1]], [0, [0.3, 1]]]
    assert load(path, "S\n 4.0 1.0\nD\n 1.0 1.0", "He").shells["He"] == HELIUM
    assert load_basis(BARE, {"He"}).shells["He"] == HELIUM


@pytest.mark.parametrize(
    ("name", "symbol", "potential"),
    [
        ("unc-sbkjc", "Be", "sbkjc"),
        ("UNC_LANL2DZ", "Na", "lanl2dz"),
        ("lanl2dz@1s1p", "Cl", "lanl2dz"),
        ("unc-def2-svp@3s2p", "I", "def2-svp"),
        ("aug-cc-pVDZ-PP", "Cu", "cc-pvdz-pp"),
        ("ccECP-cc-pVDZ", "H", "ccecp"),
        ("ccecp-he-cc-pvdz", "Na", "ccecp-he"),
        ("bfd-vdz", "C", "bfd-pp"),
        ("ma-def2-svp", "Rb", "def2-svp"),
        ("6-31+G(d,p)", "C", None),
        ("cc-pvtz@3s2p", "N", None),
        ("unc-sto-3g", "Li", None),
    ],
)
def test_named_sets_bring_their_potentials_under_any_spelling(name, symbol, potential):
    basis = load_basis(name, {symbol})
    np.testing.assert_allclose(
        one_electron_levels(symbol, basis.shells, basis.potentials),
        one_electron_levels(symbol, name, potential),
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("name", "symbol"),
    [("unc-gth-dzvp", "C"), ("gth-dzvp", "Li"), ("DZVP-MOLOPT-GTH", "O"), ("unc-minao", "I")],
)
def test_named_valence_sets_without_a_potential_are_refused(name, symbol):
    with pytest.raises(ValueError, match=f"no core functions for {symbol}"):
        load_basis(name, {symbol})


def test_valence_sets_in_files(path):
    def text(name, symbol):
        return gto.basis.parse_nwchem.convert_basis_to_nwchem(
            symbol, gto.format_basis({symbol: name})[symbol]
        )

    for name, symbol in [("sbkjc", "C"), ("unc-sbkjc", "Be"), ("crenbl", "Ne"), ("crenbl", "Li")]:
        with pytest.raises(ValueError, match="no core functions"):
            load(path, text(name, symbol), symbol)


def test_a_relativistic_contraction_is_refused_unless_it_is_undone():
    with pytest.raises(ValueError, match="contracted for a relativistic Hamiltonian"):
        load_basis("ano-rcc", {"Hg"})
    assert all(len(shell) == 2 for shell in load_basis("unc-ano-rcc", {"Hg"}).shells["Hg"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no shells for H"),
        (BARE.replace("0.3 0.7", "0.3"), "line 3: expected an exponent and 1 coefficient"),
        (BARE.replace("0.3 0.7", "-0.3 0.7"), "line 3: .*positive exponent"),
        (BARE.replace("0.7", "2**-1"), "line 3: .*not a finite number"),
        (BARE.replace("1.0 0.5", "1.0"), "line 6: an SP shell has 2 columns"),
        (BARE.replace("He D", "He X"), "line 8: 'X' is not a type of shell"),
        (BARE.replace("He D", "Hx D"), "line 8: 'Hx' is not an element"),
        (BARE.replace("He D", "D"), "line 8: this shell names no element"),
        (BARE + "H P\n", "line 10: this shell has no coefficients"),
        (NWCHEM + NWCHEM.replace("1.2", "1.3"), "line 15: a second basis for H"),
        (NWCHEM.replace("PRINT", "REL"), "line 2: the keyword 'rel'"),
        ("BASIS CARTESIAN\nH D\n1 1\nEND\nBASIS SPHERICAL\nHe D\n1 1\nEND", "cannot be mixed"),
        ("basis\n* library sto-3g\nend", "line 2: NWChem's library"),
        (BARE + "ECP\nH nelec 0\nH ul\n2 1.0 1.0\n", "no END"),
        (BARE + "ECP\nH ul\n2 1.0 1.0\nEND", "line 11: .*number of core electrons"),
        (BARE + "ECP\nH nelec 2\nH ul\n2 1.0 1.0\nEND", "cannot have 2 core electrons"),
        (GAUSSIAN.removesuffix("****\n"), "the file ends before"),
        (CP2K.replace("1 0 0 2 1", "1 0 0 3 1"), "line 7: expected an exponent"),
        ("$basis\n*\nh def-SVP\n*\n", "line 1: .*NWChem, Gaussian or CP2K"),
    ],
)
def test_faults_are_named(path, text, cause):
    with pytest.raises(ValueError, match=cause):
        load(path, text)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scrambled_files_never_crash(path):
    texts = [NWCHEM, GAUSSIAN, CP2K, BARE + SODIUM, GAUSSIAN + SODIUM_GAUSSIAN]
    for seed in range(300):
        path.write_bytes(scrambled(texts[seed % len(texts)], Random(seed)))
        basis = read_or_refuse(lambda path: load_basis(str(path), {"H"}), path)
        assert basis is None or all(row[0] > 0 for _, *rows in basis.shells["H"] for row in rows)


@pytest.mark.parametrize(
    "rows",
    [
        "S\n1 1.2 0.4\n2 0.3 0.7",
        "S\n4 1.2 0.4\n5 0.3 0.7",
        "S\n1. 1.2 0.4\n2. 0.3 0.7",
        "P\n1 0.8 1.0",
        "S\n1 1.2\n2 0.3",
        "L\n1 0.1 1.0 0.5",
    ],
)
def test_numbered_rows_are_refused(path, rows):
    with pytest.raises(ValueError, match="line 3: .*numbered"):
        load(path, f"H S\n 0.1 1.0\nH {rows}", "H")


def test_whole_exponents_are_no_row_numbers(path):
    shells = load(path, "H S\n2 0.4 0.1\n1 0.7 0.9\nH SP\n1 1.0 0.5\nH P\n2 1", "H").shells["H"]
    assert shells == [[0, [2, 0.4, 0.1], [1, 0.7, 0.9]], [0, [1, 1]], [1, [1, 0.5]], [1, [2, 1]]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        NWCHEM.replace("He D", "O Q\n 1.0\nO S\n1 2.0 0.5\n2 1.0 0.5\nHe D"),
        NWCHEM.replace("He D", "Bq S\n 1.0 1.0\nX1 P\n 1.0 1.0\nC12 S\n 2.0 1.0\nO library sto-3g\nHe D"),
        NWCHEM + 'BASIS "cd basis"\n* library weigend\nEND\nBASIS small REL\nH S\n 1.0\nEND',
        NWCHEM
        + "BASIS REL\nU S\n 1.0 1.0\nEND\nECP\nU nelec many\nU ul\n9 1.0 1.0\nEND\nSO\nU P\n2 1.0 1.0\nEND",
        "Bq 0\nS 1 1.0\n 1.0 1.0\n****\nO 0\n6-31G(d)\n****\n" + GAUSSIAN,
        GAUSSIAN.replace("-He 0", "C N 0\nS 3 1.0\n 1.0 1.0\n-He 0") + "I 0\nLANL2DZ\n",
        CP2K.replace("He MINE", "Li BROKEN\n3\n1 0 0 5 1\n 1.0\nUuo NEW\n1\nHe MINE"),
    ],
)
def test_what_the_molecule_does_not_need_is_not_read(path, text):
    basis = load(path, text)
    assert (basis.shells, basis.potentials) == ({"H": HYDROGEN, "He": HELIUM}, {})


def test_a_label_that_may_be_misspelt_is_never_passed_over_in_silence(path):
    with pytest.raises(ValueError, match="'H1' is not an element"):
        load(path, NWCHEM.replace("H SP", "H1 SP"))
    with pytest.raises(ValueError, match="line 8: 'J' is not an element"):
        load(path, NWCHEM.replace("H SP", "J SP"))


@pytest.mark.parametrize(("letters", "momenta"), [("IJK", [6, 7, 8]), ("IK", [6, 7])])
def test_both_names_of_high_shells(path, letters, momenta):
    text = "H 0\n" + "".join(f"{letter} 1 1.0\n 2.0 1.0\n" for letter in letters) + "****"
    assert [shell[0] for shell in load(path, text, "H").shells["H"]] == momenta


@pytest.mark.parametrize(
    "text",
    [
        NWCHEM.replace("1.0 0.5", "1.0 \\\n 0.5").replace(" SPHERICAL", "\\\nSPHERICAL"),
        NWCHEM.replace("He S", "He \\ # goes on\n \\\n S").replace("made up", "ends here \\"),
        NWCHEM.partition("\n")[2].replace("\n", "; "),
    ],
)
def test_continued_lines_and_several_statements_on_one(path, text):
    assert load(path, text).shells == {"H": HYDROGEN, "He": HELIUM}


@pytest.mark.parametrize("name", ["Na", "S", "SP", "10", "ECP10SDF"])
@pytest.mark.parametrize("title", ["p potential\n", "2p and higher\n", ""])
def test_a_potential_may_have_any_name(path, name, title):
    text = SODIUM_GAUSSIAN.replace("NA-ECP", name).replace("10\np potential\n", f"10\n{title}")
    basis = load(path, text.replace("S 1 1.0", "S 1 1"), "Na")
    assert basis.potentials == {"Na": gto.basis.parse_ecp(SODIUM[SODIUM.index("ECP") :])}
    assert basis.shells == {"Na": [[0, [0.05, 1.0]]]}


def test_unmarked_shells_are_refused_where_their_form_matters(path):
    text = NWCHEM.replace(" SPHERICAL", "")
    with pytest.raises(ValueError, match="shells of He are Cartesian to NWChem, but spherical to PySCF"):
        load(path, text)
    assert load(path, text, "H").shells == {"H": HYDROGEN}
    assert load(path, text, "He", "{}@1s").shells == {"He": HELIUM[:1]}


def as_pyscf_writes(**shells):
    return "\n".join(gto.basis.parse_nwchem.convert_basis_to_nwchem(*item) for item in shells.items()) + "\n"


@pytest.mark.parametrize(
    "text",
    [NWCHEM, GAUSSIAN, CP2K, as_pyscf_writes(H=HYDROGEN, He=HELIUM), as_pyscf_writes(He=HELIUM, H=HYDROGEN)],
    ids=["NWChem", "Gaussian", "CP2K", "PySCF, He last", "PySCF, H last"],
)
def test_a_file_that_has_lost_its_last_lines_is_refused(path, text):
    assert load(path, text).shells == {"H": HYDROGEN, "He": HELIUM}
    lines = text.splitlines()
    for count in range(len(lines)):
        with pytest.raises(ValueError, match="basis.txt"):
            load(path, "\n".join(lines[:count]))


def test_a_section_that_is_cut_short_is_refused_though_another_follows(path):
    with pytest.raises(ValueError, match="line 2: this BASIS section has no END"):
        load(path, NWCHEM.replace("He D\n 1.0 1.0\nEND\n", SODIUM[SODIUM.index("ECP") :]))


def test_spin_orbit_potentials_leave_the_scalar_ones_as_they_are(path):
    with pytest.warns(UserWarning, match="spin-orbit"):
        basis = load(path, SODIUM + "SO\nNa P\n2 1.0 1.0\nEND\n", "Na")
    assert basis == load(path, SODIUM, "Na")

from random import Random

import numpy as np
import pytest
from mangling import read_or_refuse, real_text, restyled, scrambled, with_junk
from pyscf.data.elements import ELEMENTS

from v2rdm.io.xyz import read_xyz

ATOMS = [("O", (0.0, 0.0, 0.0)), ("H", (0.0, 0.75, -0.5))]
PLAIN = "2\nhydroxyl\nO 0 0 0\nH 0 0.75 -0.5\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "molecule.xyz"


def random_file(random, plain=False):
    numbers = [random.randint(1, 86) for _ in range(random.randint(1, 6))]
    atoms = [(ELEMENTS[number], tuple(random.uniform(-9, 9) for _ in "xyz")) for number in numbers]
    extra = [] if plain else random.choice([[], ["0.25"], ["1.0", "2.0", "3.0"], ["# note"]])
    lines = (
        [str(len(atoms)), random.choice(["", "Å é", "12", "E = -1.5"])]
        if plain or random.random() < 0.7
        else []
    )
    for number, (symbol, position) in zip(numbers, atoms, strict=True):
        label = random.choice([symbol, symbol.upper(), symbol.lower(), str(number), symbol + "12"])
        lines.append(" ".join([label, *(real_text(x, random) for x in position), *extra]))
    return "\n".join(lines), atoms


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\n\n2 atoms\n\n\n8 0 0 0\n\nD 0 .75 -5d-1\n\n",
        "2\nO 0 0 0\nH 0 0.75 -0.5",
        "2\n\nhydroxyl\n\nO 0 0 0\n\nH 0 0.75 -0.5\n\n",
        "# hydroxyl\nO_1, 0, 0, 0\nH2,0,0.75,-0.5,\n",
        "2;;;\n;;;\nO;0;0;0\nH;0;0,75;-0,5\n",
        "O 0,0 0,0 0,0\nH 0 0,75 -0,5\n",
        "2\ngdb 7\t1.5\t\nO\t0.\t0.\t0.\t-0.3\nH\t0.\t7.5*^-1\t-0.5\t0.3\n"
        "3700.1\t20.\t30.\t40.\n[OH]\t[OH]\t\nInChI=1S/HO/h1H\tInChI=1S/HO/h1H\n",
        "2\nProperties=species:S:1:pos:R:3:forces:R:3\nO 0 0 0 1 2 3\nH 0 0.75 -0.5 1 2 3\n",
    ],
)
def test_forms(path, text):
    path.write_text(text)
    assert read_xyz(path).atoms == ATOMS


def test_text_after_the_atoms_is_kept_apart(path):
    path.write_text(PLAIN + "\n$chrg 1\n$end\n")
    geometry = read_xyz(path)
    assert (geometry.atoms, geometry.comment, geometry.trailer) == (ATOMS, "hydroxyl", "$chrg 1\n$end")


@pytest.mark.parametrize("comment", ["1 -75.4 0.0 0.5", "# He 1 2 3"])
def test_a_comment_of_numbers_is_no_atom(path, comment):
    path.write_text(PLAIN.replace("hydroxyl", comment))
    assert read_xyz(path).atoms == ATOMS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n \n", "empty"),
        ("0\n\n", "no atoms"),
        (PLAIN.replace("hydroxyl", "He 1 2 3"), "line 2: the comment looks like one more atom"),
        (PLAIN.replace("hydroxyl", "Properties=species:S:1:pos:R:3:charges:R:1"), "line 3: .*lacks it"),
        (PLAIN * 2, "line 5: .*several frames"),
        ("O 0 0 0\nH 0 0 1\n\nO 0 0 0.1\nH 0 0 1.1\n", "line 3: .*several frames"),
        (PLAIN + "Hx 0 0 2\n", "line 1: the atom count is 2, but 3"),
        (PLAIN + "1.5\nH 0 0 2\nInChI=1S\n", "line 1: the atom count is 2, but 5"),
        ("3" + PLAIN[1:], "line 1: the atom count is 3, but 2"),
        ("1" + PLAIN[1:], "line 1: the atom count is 1, but 2"),
        ("999999999999" + PLAIN[1:], "line 1: the atom count"),
        (PLAIN.replace("H 0", "Xx 0"), "line 4: 'Xx' is not an element"),
        (PLAIN.replace("H 0", "0 0"), "line 4: '0' is not an element"),
        (PLAIN.replace(" -0.5", ""), "line 4: expected 'element x y z'"),
        (PLAIN.replace("0.75 -0.5", "0 0"), "line 4: .*on top of the one on line 3"),
        (PLAIN.replace("0.75", "1e200"), "line 4: .*absurdly large"),
        (PLAIN.replace("hydroxyl", "Properties=species:S:1:forces:R:3:pos:R:3"), "line 2: Properties"),
        ("O 8.0 0.0 0.0 0.0\nH 1.0 0.0 0.75 -0.5\n", "line 1: .*nuclear charge"),
        ("O -1 0.0 0.0 0.0\nH 0 0.0 0.75 -0.5\n", "line 1: .*flag"),
        ("1 8 0 0.0 0.0 0.0\n2 1 0 0.0 0.75 -0.5\n", "line 1: .*second column"),
        ("H,0,0,0,75,0,5\n", "line 1: the commas"),
        ("H,0.5,,0.5,0.5\n", "line 1: a column is empty"),
    ],
)
def test_faults_are_named(path, text, cause):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_xyz(path)


def test_code_in_a_coordinate_is_not_run(path, tmp_path):
    path.write_text(PLAIN.replace("0.75", f"open({str(tmp_path / 'ran')!r}+'',mode='w').write('1')"))
    with pytest.raises(ValueError, match="line 4"):
        read_xyz(path)
    assert not (tmp_path / "ran").exists()


def test_restyled_files_are_read_rightly(path):
    for seed in range(300):
        text, atoms = random_file(Random(seed))
        path.write_bytes(restyled(text, Random(seed)))
        assert read_xyz(path).atoms == atoms


def test_junk_is_refused_with_its_line(path):
    for seed in range(200):
        text, line = with_junk(random_file(Random(seed), plain=True)[0], Random(seed), first_line=2)
        path.write_text(text, encoding="utf-8")
        with pytest.raises(ValueError, match=f"xyz, line {line}: "):
            read_xyz(path)


def test_lost_or_repeated_lines_are_never_misread(path):
    refused = 0
    for seed in range(200):
        random = Random(seed)
        text, atoms = random_file(random, plain=True)
        path.write_text(text, encoding="utf-8")
        assert read_xyz(path).atoms == atoms
        lines = text.splitlines()
        index = random.randrange(1, len(lines))
        lines[index : index + 1] = [lines[index]] * random.choice([0, 2])
        path.write_text("\n".join(lines), encoding="utf-8")
        geometry = read_or_refuse(read_xyz, path)
        assert geometry is None or geometry.atoms == atoms
        refused += geometry is None
    assert 0 < refused < 200


def test_scrambled_files_never_crash(path):
    read = 0
    for seed in range(500):
        path.write_bytes(scrambled(PLAIN, Random(seed)))
        geometry = read_or_refuse(read_xyz, path)
        for symbol, position in geometry.atoms if geometry else []:
            assert symbol in ELEMENTS and np.isfinite(position).all()
        read += geometry is not None
    assert 100 < read < 400

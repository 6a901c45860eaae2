"""The command and `kernel` against FCI, over what users vary."""

import json
from random import Random

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf
from pyscf.data.nist import BOHR
from systems import exact_energy, exact_state, mean_field, random_rotation

import v2rdm
from v2rdm.command import main as cli

# Atoms, basis, and pairs of a charge and a number of frozen orbitals. Each leaves at most two electrons or
# two holes, for which PQG is exact.
SYSTEMS = [
    ("H 0 0 0; H 0 0 0.8", "6-31g", [(0, 0), (1, 0)]),
    ("H 0 0 0; H 0 0 0.9; H 0 0.7794228634 0.45", "sto-3g", [(1, 0), (-1, 0), (2, 0), (-1, 1)]),
    ("He 0 0 0; H 0 0 0.8", "6-31g", [(1, 0), (2, 0)]),
    ("Li 0 0 0; H 0 0 1.6", "sto-3g", [(0, 1), (1, 1)]),
    ("O 0 0 0; H 0 0 0.97", "sto-3g", [(-1, 0), (-1, 1), (-1, 2)]),
    ("Li 0 0 0", "sto-3g", [(1, 0), (0, 1), (-1, 1)]),
    ("F 0 0 0", "sto-3g", [(-1, 0), (0, 1), (1, 1)]),
]
STATES = [(atom, basis, *state) for atom, basis, states in SYSTEMS for state in states]
HYDROGEN = "H 0 0 0\nH 0 0 0.9\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def report_and_log(xyz, flags, status=0):
        (tmp_path / "m.xyz").write_text(xyz)
        assert cli.main(["m.xyz", "--json", "--conditions", "PQG", *flags.split()]) == status
        out, err = capfd.readouterr()
        return out and json.loads(out), err

    return report_and_log


def frozen_core_fci(mf, frozen):
    nelec = tuple(count - frozen for count in mf.mol.nelec)
    norb = mf.mol.nao - frozen
    casci = mcscf.CASCI(mf, norb, nelec)
    h1, ecore = casci.get_h1eff()
    return exact_state(h1, ao2mo.restore(1, casci.get_h2eff(), norb), nelec)[0] + ecore


def check_state(run, atom, basis, charge, frozen, random):
    neutral = gto.M(atom=atom, basis=basis, spin=None, verbose=0)
    electrons = neutral.nelectron - charge - 2 * frozen
    most = min(electrons, 2 * (neutral.nao - frozen) - electrons)
    spin, unit = random.choice(range(electrons % 2, most + 1, 2)), random.choice(["angstrom", "bohr"])
    turn = random.choice([np.eye(3), random_rotation(3, random.randrange(99))])
    positions = (neutral.atom_coords() @ turn + random.random()) * (1 if unit == "bohr" else BOHR)
    lines = "\n".join(f"{s} {x} {y} {z}" for s, (x, y, z) in zip(neutral.elements, positions, strict=True))
    exact = frozen_core_fci(mean_field(atom, basis, charge=charge, spin=spin), frozen)

    comment, flags = random.choice(
        [
            ("", f"--charge {charge} --spin {spin}"),
            (f"{charge} {spin + 1}", ""),
            (f"charge={charge}", f"--spin {spin}"),
            (f"charge=3 multiplicity={spin + 1}", f"--charge {charge}"),
        ]
    )
    flags += f" --basis {basis} --unit {unit} --frozen {frozen} --fci"
    report, _ = run(f"{neutral.natm}\n{comment}\n{lines}", flags)
    assert (report["charge"], report["spin"], report["electrons"]) == (charge, spin, electrons)
    assert (report["e_tot"], report["e_fci"]) == pytest.approx((exact, exact), abs=2e-6)
    assert report["e_lower"] <= report["e_fci"] + 1e-9

    state = {
        "charge": charge,
        "spin": random.choice([spin, -spin]),
        "symmetry": random.random() < 0.5,
    }
    mol = gto.M(atom=lines, basis=basis, unit=unit, verbose=0, **state)
    result = v2rdm.kernel(mol, conditions="PQG", frozen=frozen or None)
    if frozen:  # symmetry can lead the SCF to other orbitals
        exact = frozen_core_fci(mol.RHF().run(conv_tol=1e-11), frozen)
    assert result.converged and result.e_tot == pytest.approx(exact, abs=2e-6)
    assert result.e_lower <= exact + 1e-7  # the frozen orbitals are this uncertain


@pytest.mark.parametrize("index", range(len(STATES)))
def test_states_against_fci(run, index):
    check_state(run, *STATES[index], Random(index))


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(100, 100 + 4 * len(STATES)))
def test_more_states_against_fci(run, seed):
    check_state(run, *STATES[seed % len(STATES)], Random(seed))


@pytest.mark.parametrize(
    ("comment", "flags", "state", "said"),
    [
        ("0 3", "", (0, 2), "multiplicity 3 (2S = 2) is taken from the file"),
        ("charge=1", "", (1, 1), "charge 1 is taken from the file"),
        ("0 3", "--spin 0", (0, 0), "--spin 0 overrides the file"),
        ("0 1", "--charge 1", (1, 1), "the lowest spin is used"),
        ("spin=2", "--spin 2", (0, 2), ""),
        ("H2+", "--charge 1", (1, 1), ""),
        ('Lattice="9 0 0 0 9 0 0 0 9" pbc="F F F"', "", (0, 0), ""),
    ],
)
def test_the_log_says_what_the_comment_set(run, comment, flags, state, said):
    report, log = run(f"2\n{comment}\n{HYDROGEN}", flags)
    assert (report["charge"], report["spin"]) == state and said in log


@pytest.mark.parametrize(
    ("comment", "cause"),
    [
        ("0 2", "2 electrons cannot have the file's multiplicity of 2"),
        ("charge=1 mult=0", "multiplicity of 0"),
        ("charge=2", "leaves none"),
        ("charge=1 charge=0", "contradicts itself"),
        ("a doublet", "cannot have the file's multiplicity of 2"),
        ("spin=2", "no single reading ('spin=2'): give --spin,"),
        ("triplet H2+", "give --charge and --spin,"),
        ('Lattice="3 0 0 0 3 0 0 0 3" pbc="F F T"', "periodic"),
        ('Lattice="3 0 0 0 3 0 0 0 3"', "periodic"),
        ("pbc=[False, True, False]", "periodic"),
        ("pbc=T", "periodic"),
    ],
)
def test_impossible_or_unclear_comments_are_refused(run, comment, cause):
    assert cause in run(f"2\n{comment}\n{HYDROGEN}", "", status=2)[1]


@pytest.mark.parametrize(
    ("trailer", "cause", "flags"),
    [
        ("$chrg 1", "give --charge", "--charge 1"),
        ("$spin 2", "give --spin", "--spin 2"),
        ("units bohr", "give --unit", "--unit bohr"),
    ],
)
def test_what_follows_the_atoms_is_not_passed_over(run, trailer, cause, flags):
    text = f"2\n\n{HYDROGEN}{trailer}\n$end\n"
    assert cause in run(text, "", status=2)[1]
    assert run(text, flags)[0]["e_tot"] == run(HYDROGEN, flags)[0]["e_tot"]


def extended(atoms, properties, columns, comment=""):
    rows = [f"{atom} {values}" for atom, values in zip(atoms.split(";"), columns, strict=True)]
    header = f'Properties=species:S:1:pos:R:3:{properties} pbc="F F F" {comment}'
    return "\n".join([str(len(rows)), header, *rows])


TRIANGLE = "H 0.0 0.0 0.0; H 0.9 0.0 0.0; H 0.45 0.78 0.0"
IMIDOGEN = "N 0.0 0.0 0.0; H 0.0 0.0 1.04"


@pytest.mark.parametrize(
    ("atoms", "properties", "columns", "charge", "spin"),
    [
        (TRIANGLE, "initial_charges:R:1", ["1.0", "0.0", "0.0"], 1, 0),
        (TRIANGLE, "tags:I:1:charge:R:1", ["7 -0.33", "7 -0.33", "7 -0.33"], -1, 0),
        (TRIANGLE, "initial_magmoms:R:1:initial_charges:R:1", ["-1.0 1.0", "-1.0 0.0", "0.0 0.0"], 1, 2),
        (TRIANGLE, "initial_magmoms:R:1:initial_charges:R:1", ["0.0 0.0"] * 3, 0, 1),
        (TRIANGLE, "forces:R:3:magmoms:R:3", ["1 1 1 0.6 0.8 0.0"] * 3, 0, 3),
        (IMIDOGEN, "initial_magmoms:R:1", ["2.0", "0.0"], 0, 2),
    ],
)
def test_the_columns_of_ase_set_the_state(run, atoms, properties, columns, charge, spin):
    report, _ = run(extended(atoms, properties, columns), "")
    assert (report["charge"], report["spin"]) == (charge, spin)
    exact = exact_energy(mean_field(atoms, "sto-3g", charge=charge, spin=spin))
    assert report["e_tot"] == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("column", "first", "comment", "cause", "flags"),
    [
        ("initial_charges", 0.5, "", "atomic charges that sum to 0.5", "--charge 0"),
        ("initial_magmoms", 0.6, "", "magnetic moments that sum to 0.6", "--spin 1"),
        ("initial_magmoms", 2.0, "", "3 electrons cannot have", "--spin 1"),
        ("initial_charges", 1.0, "charge=-1", "contradicts itself", "--charge 0"),
    ],
)
def test_columns_without_one_reading_need_a_flag(run, column, first, comment, cause, flags):
    text = extended(TRIANGLE, f"{column}:R:1", [first, 0.0, 0.0], comment)
    assert cause in run(text, "", status=2)[1]
    report, _ = run(text, flags)
    assert (report["charge"], report["spin"]) == (0, 1)


@pytest.mark.parametrize(
    ("atom", "spin"), [("He 0 0 0", 0), ("H 0 0 0", 1), (HYDROGEN, 2), ("He 0 0 0\nHe 0 0 1", 0)]
)
def test_an_sdp_with_nothing_free_is_exported_and_read_back(run, atom, spin):
    run(atom, f"--spin {spin} --export-sdpa fixed.dat-s")
    solution = v2rdm.sdp.solve(v2rdm.sdp.read_sdpa("fixed.dat-s"))
    assert solution.converged
    assert solution.objective == pytest.approx(mean_field(atom, "sto-3g", spin=spin).e_tot, abs=1e-7)


def test_cartesian_shells_and_a_potential_from_a_file(run, tmp_path):
    shells, potential = "Be S\n 0.2 1.0\nBe D\n 0.3 1.0\n", "Be nelec 2\nBe ul\n1 1.5 -0.9\nBe S\n0 0.9 2.0\n"
    (tmp_path / "b.nw").write_text(f"BASIS CARTESIAN\n{shells}END\nECP\n{potential}END\n")
    mf = mean_field("Be", gto.basis.parse(shells), ecp={"Be": gto.basis.parse_ecp(potential)}, cart=True)
    report, log = run("Be 0 0 0", "--basis b.nw")
    assert (report["orbitals"], report["electrons"]) == (7, 2) and "replaces 2 electrons of Be" in log
    assert report["e_tot"] == pytest.approx(exact_energy(mf), abs=2e-6)
    assert "would overwrite the basis file" in run("Be 0 0 0", "--basis b.nw -o b.nw", status=2)[1]

import itertools
from random import Random

import numpy as np
import pytest
from mangling import read_or_refuse, real_text, restyled, scrambled, with_junk
from pyscf import ao2mo, fci, gto, scf
from pyscf.tools import fcidump
from saved_results import random_integrals

import v2rdm
from v2rdm.io.fcidump import read_fcidump

H1, ERI = random_integrals(3)
HEADER = "&FCI NORB=3,NELEC=3,MS2=1,ORBSYM=1,1,1,ISYM=1 &END"
HEADERS = [
    HEADER,
    " &FCI NORB=  3,NELEC= 3,MS2= 1,\n  ORBSYM=1,1,\n 1,\n  ISYM=1,\n /",
    "\n&FCI\nNORB=3,\nNELEC=3,\nMS2=1,\nUHF=.FALSE.,\nORBSYM=\n1,\n1,\n1,\nISYM=1,\nPNTGRP='C1/x',\n&END",
    "$fci norb = 3 nelec = 3 ms2 = -1 orbsym = 1 1 1 iuhf = 0\n$end",
    "# a comment\n&FCI NORB=3, NELEC=3, ORBSYM(1:3)=2*0,0 ! PySCF's labels\n/",
    "&FCI NELEC=3, MS2=1, NORB=3/",
]
FOREIGN = {  # PQG and FCI energies
    "molpro_doublet_rhf": (-3.27877954, -3.27877535),
    "molpro_h2_d2h": (-1.14781313, -1.14781313),
    "chemps2_n2_sto3g": (-107.65993463, -107.64825097),
    "psi4_ne_frozen": (-128.58463563, -128.58416510),
    "hande_qchem_h2o_sto2g": (-72.78819418, -72.78619619),
    "block2_hubbard_l8": (-6.31783278, -6.22563414),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "FCIDUMP"


def records(random):
    """Each integral once, under any of its permutations, in the usual order."""
    pairs = list(itertools.combinations_with_replacement(range(3), 2))
    lines = []
    for quartet in itertools.combinations_with_replacement(pairs, 2):
        p, q, r, s = (index for pair in random.sample(quartet, 2) for index in random.sample(pair, 2))
        lines.append(f"{real_text(ERI[p, q, r, s], random)} {p + 1} {q + 1} {r + 1} {s + 1}")
    lines += [f"{real_text(H1[p, q], random)} {q + 1} {p + 1} 0 0" for p, q in pairs]
    return [*lines, "1.5 0 0 0 0"]


def plain_text(seed=0):
    return "\n".join([HEADER, *records(Random(seed))]) + "\n"


def assert_right(hamiltonian, ecore=1.5):
    np.testing.assert_array_equal(hamiltonian.h1, H1)
    np.testing.assert_array_equal(hamiltonian.eri, ERI)
    assert (hamiltonian.nelec, hamiltonian.ecore) == ((2, 1), ecore)


def test_restyled_files_are_read_rightly(path):
    for seed in range(150):
        random = Random(seed)
        body = records(random) + random.sample(records(random), 3) + ["", "-9.5 2 0 0 0", "! remark"]
        random.shuffle(body)
        path.write_bytes(restyled("\n".join([random.choice(HEADERS), *body]), random))
        assert_right(read_fcidump(path))


def test_every_permutation_may_be_listed(path):
    body = [f"{ERI[index]:.17e} " + " ".join(str(i + 1) for i in index) for index in np.ndindex(ERI.shape)]
    body += [f"{H1[p, q]:.17e}, {p + 1}, {q + 1}, 0, 0" for p, q in np.ndindex(H1.shape)]
    path.write_text("\n".join([HEADER.replace("ISYM", "IGENERAL"), *body, "1.5 0 0 0 0"]))
    assert_right(read_fcidump(path))


@pytest.mark.parametrize("molpro_orbsym", [False, True])
def test_pyscf_labels_for_a_linear_molecule(path, molpro_orbsym):
    basis = {"H": [[0, [0.4, 1.0]], [2, [1.0, 1.0]]]}
    mf = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.8", basis=basis, symmetry=True, verbose=0)).run()
    fcidump.from_scf(mf, str(path), molpro_orbsym=molpro_orbsym)
    hamiltonian = read_fcidump(path)
    assert len(set(hamiltonian.orbsym)) == 8
    np.testing.assert_allclose(
        hamiltonian.eri, ao2mo.restore(1, ao2mo.full(mf.mol, mf.mo_coeff), 12), atol=1e-12
    )


def test_labels_that_hold_only_roughly_are_dropped(path):
    path.write_text("&FCI NORB=2,NELEC=2,MS2=0,ORBSYM=1,2 /\n1 1 1 0 0\n2 2 2 0 0\n1e-6 2 1 0 0\n0 0 0 0 0")
    assert read_fcidump(path).orbsym.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("atom", "lowest", "higher"),
    [("O 0 0 0; H 0 0 0.97", [2, 3], 4), ("N 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", [2], 3)],
    ids=["OH 2Pi", "NH2 2B1"],
)
def test_an_irrep_is_accepted_if_the_lowest_state_has_it(path, atom, lowest, higher):
    mf = gto.M(atom=atom, spin=1, symmetry="C2v", verbose=0).ROHF().run()
    fcidump.from_scf(mf, str(path), molpro_orbsym=True)
    text = path.read_text()

    def energy(isym):
        path.write_text(text.replace("ISYM=1", f"ISYM={isym}"))
        return v2rdm.from_fcidump(path, conditions="PQG", conv_tol=1e-3, verbose=0).e_tot

    for isym in lowest:
        assert energy(isym) == pytest.approx(fci.FCI(mf).kernel()[0], abs=5e-3)
    with pytest.raises(ValueError, match=f"ISYM={higher}: the lowest state of this spin has ISYM=2"):
        energy(higher)


def test_a_missing_core_energy_is_zero(path):
    path.write_text(plain_text().replace("1.5 0 0 0 0", ""))
    with pytest.warns(UserWarning, match="no core energy"):
        assert_right(read_fcidump(path), ecore=0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("&FCI", "", "line 1: an FCIDUMP starts with &FCI"),
        ("&END", "", "line 1: the header has no end"),
        ("NELEC=3,", "", "line 1: the header has no NELEC"),
        ("NELEC=3", "NELEC=4", "line 1: .*impossible"),
        ("NELEC=3", "NELEC=7", "line 1: .*impossible"),
        ("NELEC=3", "NELEC=2,1", "line 1: NELEC must be one"),
        ("MS2", "MS", "line 1: .*unknown key MS"),
        ("ORBSYM=1,1,1,ISYM=1", "ISYM=2", "ISYM=2 needs an ORBSYM"),
        ("1,1,1,ISYM=1", "0,0,0,ISYM=2", "ISYM=2 needs an ORBSYM"),
        ("ISYM=1", "NORB=4", "line 1: NORB is given twice"),
        ("ISYM=1", "IUHF=1", "line 1: spin-unrestricted"),
        ("ISYM=1", "UHF=.TRUE.", "line 1: spin-unrestricted"),
        ("ISYM=1", "IGENERAL=1", "lacks 8-fold symmetry"),
        ("1,1,1", "11,1", "line 1: ORBSYM has 2 labels"),
        ("1,1,1", "99999999999*1", "line 1: ORBSYM has 99999999999 labels"),
        ("1,1,1", "1,2,1", "ORBSYM makes this integral zero"),
        ("NORB=3,NELEC=3,MS2=1,ORBSYM=1,1,1", "NORB=4,NELEC=3", "no integral goes beyond 3"),
        ("1.5 0 0 0 0", "1.5 4 1 0 0", "line 29: .*outside"),
        ("1.5 0 0 0 0", "1.5 1 0 1 1", "line 29: the indices must read"),
        ("1.5 0 0 0 0", "(1.5,0.0) 0 0 0 0", "line 29: complex"),
        ("1.5 0 0 0 0", "1.5 0 0 0 0\n0.0 0 0 0 0", "line 30: .*conflicts with 1.5 on line 29"),
        ("1.5 0 0 0 0", "1.5 0 0 0 0\n7.0 2 1 1 1", "line 30: .*conflicts with .* on line 3"),
    ],
)
def test_faults_are_named(path, old, new, cause):
    path.write_text(plain_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        read_fcidump(path)


def test_momentum_space_model_is_refused(path):
    quartets = [(p, q, r, s) for p, q, r, s in np.ndindex(3, 3, 3, 3) if (p - q + r - s) % 3 == 0]
    body = [f"0.5 {p + 1} {q + 1} {r + 1} {s + 1}" for p, q, r, s in quartets]
    path.write_text("\n".join([HEADER, *body, "-2 1 1 0 0", "0 0 0 0 0"]))
    with pytest.raises(ValueError, match="8-fold symmetry"):
        read_fcidump(path)


def test_absurd_size_is_refused_from_the_header(path):
    path.write_text("&FCI NORB=1000000000,NELEC=2,ORBSYM=1000000000*1 /\n")
    with pytest.raises(MemoryError, match="NORB=1000000000 .*needs"):
        read_fcidump(path)


def test_junk_is_refused_with_its_line(path):
    for seed in range(200):
        text, line = with_junk(plain_text(seed), Random(seed), first_line=1)
        path.write_text(text, encoding="utf-8")
        with pytest.raises(ValueError, match=f"FCIDUMP, line {line}: "):
            read_fcidump(path)


@pytest.mark.filterwarnings("ignore:.*no core energy")
def test_a_cut_loses_no_integral_unnoticed(path):
    text = plain_text()
    for length in range(len(text) - 1):
        path.write_text(text[:length])
        if hamiltonian := read_or_refuse(read_fcidump, path):
            assert_right(hamiltonian, ecore=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scrambled_files_never_crash(path):
    for seed in range(500):
        text = HEADERS[seed % len(HEADERS)] + "\n0.5 3 3 1 1\n-1.0 2 1 0 0\n0.0 0 0 0 0\n"
        path.write_bytes(scrambled(text, Random(seed)))
        hamiltonian = read_or_refuse(read_fcidump, path)
        assert hamiltonian is None or np.isfinite(hamiltonian.eri).all()


@pytest.mark.parametrize("name", FOREIGN)
def test_files_of_other_programs(data_folder, name):
    path = data_folder / "fcidump" / f"{name}.fcidump"
    read = read_fcidump(path)
    exact = fci.direct_spin1.kernel(read.h1, read.eri, read.norb, read.nelec, ecore=read.ecore)[0]
    assert exact == pytest.approx(FOREIGN[name][1], abs=1e-7)
    result = v2rdm.from_fcidump(path, conditions="PQG", verbose=0)
    assert result.converged
    assert result.e_tot == pytest.approx(FOREIGN[name][0], abs=1.2e-6)


def test_hartree_fock_energy_of_a_larger_file(data_folder):
    read = read_fcidump(data_folder / "fcidump" / "chemps2_h2o_631g.fcidump")
    occupied = [0, 1, 2, 7, 11]
    eri = read.eri[np.ix_(*[occupied] * 4)]
    energy = 2 * read.h1[occupied, occupied].sum() + 2 * np.einsum("ppqq", eri) - np.einsum("pqqp", eri)
    assert read.ecore + energy == pytest.approx(-75.98015789, abs=1e-7)


def test_unrestricted_file_is_refused_by_name(data_folder):
    with pytest.raises(ValueError, match="spin-unrestricted"):
        read_fcidump(data_folder / "fcidump" / "molpro_doublet_uhf.fcidump")

"""Files over complex orbitals are refused, and no file over real ones is."""

import re
from random import Random

import numpy as np
import pytest
from systems import LITHIUM_HYDRIDE, WATER, hubbard_ring, integrals, mean_field

from v2rdm.io.fcidump import read_fcidump


@pytest.fixture
def path(tmp_path):
    return tmp_path / "FCIDUMP"


def fourfold(p, q, r, s):
    return [(p, q, r, s), (r, s, p, q), (q, p, s, r), (s, r, q, p)]


def eightfold(p, q, r, s):
    return fourfold(p, q, r, s) + fourfold(q, p, r, s)


def write(path, h1, eri, equal, choose, keys=""):
    """`choose` picks the records to list from each set of `equal` integrals."""
    sets = sorted({tuple(sorted(set(equal(*index)))) for index in np.argwhere(np.abs(eri) > 1e-10).tolist()})
    lines = [f"&FCI NORB={len(h1)},NELEC=2,MS2=0,{keys}\n&END"]
    for index in (index for members in sets for index in choose(members)):
        lines.append(f"{eri[index]:.15e} " + " ".join(str(i + 1) for i in index))
    lines += [f"{h1[p, q]:.15e} {p + 1} {q + 1} 0 0" for p, q in zip(*np.tril_indices(len(h1)), strict=True)]
    path.write_text("\n".join([*lines, "0.0 0 0 0 0"]))


def transformed(h1, eri, orbitals):
    left = orbitals.conj()
    eri = np.einsum("pqrs,pi,qj,rk,sl->ijkl", eri, left, orbitals, left, orbitals, optimize=True)
    assert np.abs(eri.imag).max() < 1e-10
    return (left.T @ h1 @ orbitals).real, eri.real


def plane_waves(sites, twist=0.0):
    momenta = 2 * np.pi * np.arange(sites) / sites
    waves = np.exp(1j * np.outer(np.arange(sites), momenta)) / np.sqrt(sites)
    return np.diag(-2 * np.cos(momenta + twist)), transformed(*hubbard_ring(sites, 4.0), waves)[1]


def lz_orbitals(atom, kept):
    mf = mean_field(atom, symmetry="C2v")
    (x,), (y,) = (np.flatnonzero(mf.get_orbsym() == irrep) for irrep in (2, 3))
    orbitals = np.eye(mf.mol.nao, dtype=complex)
    orbitals[np.ix_([x, y], [x, y])] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    return transformed(*integrals(mf), orbitals[:, kept(x, y)])


COMPLEX = {
    "three sites": lambda: plane_waves(3),
    "four sites": lambda: plane_waves(4),
    "six sites": lambda: plane_waves(6),
    "five sites with a flux": lambda: plane_waves(5, twist=0.3),
    "LiH": lambda: lz_orbitals(LITHIUM_HYDRIDE, lambda x, y: list(range(6))),
    "a pi pair alone": lambda: lz_orbitals(LITHIUM_HYDRIDE, lambda x, y: [x, y]),
    "half a pi pair": lambda: lz_orbitals(LITHIUM_HYDRIDE, lambda x, y: [0, 1, x]),
}
REAL = {
    "water": lambda: integrals(mean_field(WATER, symmetry=True)),
    "LiH": lambda: integrals(mean_field(LITHIUM_HYDRIDE, symmetry=True)),
    "neon": lambda: integrals(mean_field("Ne", symmetry=True)),
    "H2": lambda: integrals(mean_field("H 0 0 0; H 0 0 0.74")),
    "Hubbard dimer": lambda: plane_waves(2),
}


def listings():
    random = Random(0)
    return [
        lambda equal: equal[:1],
        lambda equal: equal[-1:],
        list,
        *[lambda equal: [random.choice(equal)]] * 5,
    ]


@pytest.mark.parametrize("name", COMPLEX)
def test_complex_orbitals_are_refused_without_a_telling_key(path, name):
    h1, eri = COMPLEX[name]()
    for choose in listings():
        write(path, h1, eri, fourfold, choose)
        with pytest.raises(ValueError, match="complex orbitals"):
            read_fcidump(path)


@pytest.mark.parametrize("name", REAL)
def test_real_orbitals_are_read_in_any_listing(path, name):
    h1, eri = REAL[name]()

    def crossed(equal):
        return [(p, q, r, s) for p, q, r, s in equal if p >= q and r <= s][:1]

    for equal, choose in [
        *((eightfold, choose) for choose in [*listings(), crossed]),
        (fourfold, listings()[0]),
    ]:
        write(path, h1, eri, equal, choose)
        np.testing.assert_allclose(read_fcidump(path).eri, eri, atol=1e-9)


def test_sparse_models_in_the_usual_order_are_never_refused(path):
    for seed in range(50):
        random, eri = Random(seed), np.zeros((5,) * 4)
        for _ in range(random.randint(1, 6)):
            eri[tuple(np.transpose(eightfold(*random.choices(range(5), k=4))))] = random.uniform(-1, 1)
        write(path, np.eye(5), eri, eightfold, lambda equal: equal[-1:])
        np.testing.assert_allclose(read_fcidump(path).eri, eri, atol=1e-12)


def test_general_integrals_come_with_a_triangle_of_h(path):
    h1, eri = REAL["LiH"]()
    write(path, h1, eri, eightfold, list, "IGENERAL=1")
    np.testing.assert_allclose(read_fcidump(path).h1, h1, atol=1e-12)
    write(path, h1, eri, eightfold, list, "IGENERAL=1,ITGENERAL=1")
    with pytest.raises(ValueError, match="only some of its permutations"):
        read_fcidump(path)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("SYML=1,1 SYMLZ=-1,1", "definite Lz.*SYMLZ"),
        ("ORBSYM=5,-5", "definite Lz.*ORBSYM"),
        ("NPROP=3 1 1 PROPBITLEN=15", "k-points.*NPROP"),
        ("KSYM=0,1,KMOD=3", "k-points.*KSYM"),
        ("ISYM=1,\nKSYM", "k-points.*KSYM"),
        ("TREL=.TRUE.", "relativistic"),
        ("ST=1", "transcorrelated"),
        ("ICMPLX=1", "complex"),
        ("CORE=1.5", "core energy"),
        ("PHYSICIST=T", "unknown key PHYSICIST"),
        ("SYML=2*-20 SYMLZ=2*0 NPROP=1,1,1 PROPBITLEN=15 TREL=F ST=0 CORE=0.0 OCC=1,0 NOVELTY=.FALSE.", None),
    ],
)
def test_header_keys(path, keys, cause):
    h1, eri = plane_waves(2)
    write(path, h1, eri, eightfold, list, keys)
    if cause is None:
        np.testing.assert_allclose(read_fcidump(path).eri, eri, atol=1e-12)
    else:
        with pytest.raises(ValueError, match=cause):
            read_fcidump(path)


def test_complex_values_in_two_columns(path):
    path.write_text("&FCI NORB=1,NELEC=2 /\n0.5 0.1 1 1 1 1\n")
    with pytest.raises(ValueError, match="line 2: complex"):
        read_fcidump(path)


@pytest.mark.parametrize("name", ["neci_ne_lz", "hande_ne_lz"])
def test_lz_files_of_other_programs(data_folder, path, name):
    text = (data_folder / "fcidump" / f"{name}.fcidump").read_text()
    for content in (text, re.sub(".*SYML.*\n", "", text)):
        path.write_text(content)
        with pytest.raises(ValueError, match="complex orbitals"):
            read_fcidump(path)

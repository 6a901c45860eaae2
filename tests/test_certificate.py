"""The certificate proves the solver's bound, and the checker gives no false one whatever it is handed."""

import ast
import shutil
import subprocess
import sys
from functools import cache, reduce
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import linalg
from state_vectors import annihilators, random_integrals
from systems import LITHIUM_HYDRIDE, exact_state, mean_field

import v2rdm
from v2rdm import checker
from v2rdm.command.main import main

T2 = "PQGT1T2'"
LOW_RANK = {"low_rank": True, "conv_tol": 1e-3}


@cache
def solved(norb, nelec, conditions=T2, **options):
    h1, eri = random_integrals(np.zeros(norb, dtype=int), np.random.default_rng(norb))
    return v2rdm.from_integrals(h1, eri, nelec, 1.5, conditions=conditions, verbose=0, **options)


def datasets(result, folder):
    result.save(folder / "result.h5")
    with h5py.File(folder / "result.h5") as file:
        return {name: array[...] for name, array in checker.datasets(file).items()}


def exact_energy(data):
    h1, eri, nelec = (data[f"correlated/{name}"] for name in ("h1", "eri", "nelec"))
    return exact_state(h1, eri, tuple(nelec))[0] + data["correlated/ecore"]


def assert_verified(result):
    assert v2rdm.verify(result).e_lower == pytest.approx(result.e_lower, abs=result.settings["conv_tol"] / 2)
    assert v2rdm.verify(result).e_lower > result.e_lower - result.settings["conv_tol"] / 10


@pytest.mark.parametrize("nelec", [(2, 2), (1, 2), (1, 1), (3, 3), (4, 2)])
@pytest.mark.parametrize(
    ("conditions", "options"), [("PG", {"spin_adapt": False}), (T2, {}), (T2, LOW_RANK), ("3POS", {})]
)
def test_the_checker_finds_the_solvers_bound(nelec, conditions, options):
    assert_verified(solved(4, nelec, conditions, **options))


@pytest.mark.parametrize("options", [{"max_cycle": 3}, {"max_cycle": 30, "low_rank": True}])
def test_an_unconverged_run_has_a_certificate(options):
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = solved(4, (2, 2), polish=False, **options)
    assert result.e_lower - 1e-9 <= v2rdm.verify(result).e_lower <= solved(4, (2, 2)).e_tot + 1e-6


def test_integrals_that_symmetry_drops_are_covered():
    rng, labels = np.random.default_rng(0), np.array([0, 1, 0, 1, 0])
    parts = zip(random_integrals(labels, rng), random_integrals(0 * labels, rng), strict=True)
    h1, eri = (symmetric + 3e-5 * other for symmetric, other in parts)
    result = v2rdm.from_integrals(h1, eri, 6, conditions="PQG", conv_tol=1e-3, verbose=0)
    assert max(size for _, size in result.blocks) < 25
    assert result.e_lower - 1e-4 < v2rdm.verify(result).e_lower < exact_state(h1, eri, (3, 3))[0]


def test_large_shifts_and_frozen_orbitals():
    given = solved(4, (2, 2)).hamiltonian
    assert_verified(
        v2rdm.from_integrals(given.h1 - 500 * np.eye(4), given.eri, 4, conditions="PQG", verbose=0)
    )
    assert_verified(v2rdm.kernel(mean_field(LITHIUM_HYDRIDE, symmetry=True), frozen=1))


def in_fock_space(data, name, ladder):
    """For each column, the whole operator and its cubic part."""
    whole = cubic = 0
    for part in {key.rsplit("/", 1)[0] for key in data if key.startswith(name + "/")}:
        creators, taken, coefficients = (
            data[f"{part}/{n}"] for n in ("creators", "annihilators", "coefficients")
        )
        products = [
            [np.eye(len(ladder[0])), *(ladder[i].T for i in c), *(ladder[i] for i in a)]
            for c, a in zip(creators, taken, strict=True)
        ]
        array = np.tensordot(
            coefficients.T, [reduce(lambda left, right: left @ right, p) for p in products], 1
        )
        whole, cubic = whole + array, cubic + array * (len(products[0]) == 4)
    return zip(whole, cubic, strict=True)


@pytest.mark.parametrize(
    ("norb", "nelec", "conditions"),
    [(3, (2, 1), T2), (3, (2, 1), "3POS"), (3, (1, 1), T2), (4, (2, 2), "PQG")],
)
def test_the_format_pages_identity_holds_in_fock_space(norb, nelec, conditions, tmp_path):
    data, ladder = (
        datasets(solved(norb, nelec, conditions), tmp_path),
        [a.toarray() for a in annihilators(norb)],
    )
    u = data["certificate/orbitals"]
    h1, eri = (
        u.T @ data["correlated/h1"] @ u,
        np.einsum("pqrs,pi,qj,rk,sl->ijkl", data["correlated/eri"], u, u, u, u),
    )
    hops = np.array(
        [
            [[ladder[2 * p + s].T @ ladder[2 * q + s] for q in range(norb)] for p in range(norb)]
            for s in (0, 1)
        ]
    )
    unit, e = np.eye(4**norb), hops.sum(axis=0)
    rest = data["correlated/ecore"] * unit + np.tensordot(h1 - np.einsum("prrq->pq", eri) / 2, e, 2)
    rest += (e @ np.tensordot(eri, e, 2)).sum(axis=(0, 1)) / 2
    raising = sum(ladder[2 * p].T @ ladder[2 * p + 1] for p in range(norb))
    constraints = {
        "alpha": np.trace(hops[0]) - nelec[0] * unit,
        "beta": np.trace(hops[1]) - nelec[1] * unit,
        "raising": raising,
    }
    for name in {
        key.rsplit("/", 2)[0] for key in data if key.startswith("certificate/") and key.count("/") == 4
    }:
        for whole, cubic in in_fock_space(data, name, ladder):
            kind = name.split("/")[1]
            rest -= whole @ constraints[kind] if kind in constraints else whole.T @ whole
            rest -= (kind == "anticommutators") * cubic @ cubic.T
    rest = (rest + rest.T) / 2
    # The averaged remainder of a singlet shows in the singlets of every electron count.
    singlets = linalg.null_space(np.vstack([raising, np.trace(hops[0] - hops[1])]))
    rest = singlets.T @ rest @ singlets if nelec[0] == nelec[1] else rest
    np.testing.assert_allclose(rest, data["e_lower"] * np.eye(len(rest)), atol=1e-6)


@pytest.mark.parametrize(("nelec", "conditions"), [((2, 2), T2), ((2, 1), T2), ((2, 2), "3POS")])
@pytest.mark.parametrize("target", ["squares|anticommutators", "alpha|beta|raising", "orbitals", "h1|eri"])
def test_damage_never_gives_a_false_bound(nelec, conditions, target, tmp_path):
    clean, rng = datasets(solved(4, nelec, conditions), tmp_path), np.random.default_rng(len(target))
    names = [
        key
        for key, array in clean.items()
        if array.dtype == float and {*key.split("/")} & {*target.split("|")}
    ]
    for size in (1e-7, 1e-3, 1.0):
        data = clean | {name: clean[name] + size * rng.standard_normal(clean[name].shape) for name in names}
        for name, axes in (
            ("h1", (1, 0)),
            ("eri", (1, 0, 2, 3)),
            ("eri", (0, 1, 3, 2)),
            ("eri", (2, 3, 0, 1)),
        ):
            data[f"correlated/{name}"] = (
                data[f"correlated/{name}"] + data[f"correlated/{name}"].transpose(axes)
            ) / 2
        assert exact_energy(data) - 1e-2 - 1e5 * size < checker.lower_bound(data) <= exact_energy(data)


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (1, 1), (3, 2)])
def test_arbitrary_operators_give_no_false_bound(nelec, tmp_path):
    """Rows of other symmetry and spin are put in place of a solver's, for another count of electrons too."""
    data, rng = (
        datasets(solved(4, (2, 2)), tmp_path) | {"correlated/nelec": np.array(nelec)},
        np.random.default_rng(0),
    )
    for part in [name.removesuffix("/creators") for name in data if name.endswith("/creators")]:
        shuffled = rng.permutation(8)
        for side in ("creators", "annihilators"):
            data[f"{part}/{side}"] = np.sort(shuffled[data[f"{part}/{side}"]], axis=1)
    assert -1e4 < checker.lower_bound(data) <= exact_energy(data)


def lone_electron(level, kind, creators, annihilators, coefficients):
    """One electron in one orbital, and a multiplier of one monomial for each coefficient."""
    data = {
        "correlated/h1": np.array([[level]]),
        "correlated/eri": np.zeros((1,) * 4),
        "correlated/ecore": np.array(0.0),
        "correlated/nelec": np.array([1, 0]),
        "certificate/orbitals": np.eye(1),
    }
    for number, coefficient in enumerate(coefficients):
        data[f"certificate/{kind}/{number}/0/creators"] = np.array([creators], int)
        data[f"certificate/{kind}/{number}/0/annihilators"] = np.array([annihilators], int)
        data[f"certificate/{kind}/{number}/0/coefficients"] = np.array([[coefficient]])
    return data


@pytest.mark.parametrize("coefficient", [-1.0, 1.0])
def test_lowering_the_spin_of_an_open_shell_proves_nothing(coefficient):
    bound = checker.lower_bound(lone_electron(-1.0, "lowering", [0], [1], [coefficient]))
    assert -1 - 1e-12 < bound <= -1


@pytest.mark.parametrize("level", [-0.1, -0.3, -0.7, -0.9])
def test_huge_terms_that_cancel_cannot_round_the_bound_up(level):
    assert -1e5 < checker.lower_bound(lone_electron(level, "alpha", [], [], [1e18, -1e18])) <= level


@pytest.mark.parametrize(
    ("ending", "change", "cause"),
    [
        ("coefficients", lambda array: np.nan * array, "NaN"),
        ("coefficients", lambda array: array[1:], "wrong shape"),
        ("coefficients", lambda array: np.broadcast_to(1.0, (len(array), 10**12)), "wrong shape"),
        ("annihilators", lambda array: array + 8, "out of range"),
        ("annihilators", lambda array: 0 * array, "repeats|ascend"),
        ("creators", lambda array: 1.0 * array, "right type"),
        ("orbitals", lambda array: array[1:], "wrong shape"),
        ("eri", lambda array: np.inf + array, "infinity"),
        ("nelec", lambda array: array + 3, "cannot hold"),
    ],
)
def test_malformed_data_get_a_clear_error(ending, change, cause, tmp_path):
    data = datasets(solved(4, (2, 2)), tmp_path)
    with pytest.raises(ValueError, match=cause):
        checker.lower_bound(
            {name: change(array) if name.endswith(ending) else array for name, array in data.items()}
        )


def test_overflow_and_the_memory_limit(tmp_path):
    data = datasets(solved(4, (2, 2)), tmp_path)
    huge = {name: 1e200 * array for name, array in data.items() if name.endswith("coefficients")}
    assert checker.lower_bound(data | huge) == -np.inf
    with pytest.raises(MemoryError, match="limit"):
        checker.lower_bound(data, max_memory=0.01)


def test_files_the_command_and_a_copy_of_the_checker(tmp_path, capsys):
    result, path = solved(4, (2, 2)), tmp_path / "result.h5"
    result.save(path)
    bound = v2rdm.verify(result).e_lower
    v2rdm.load(path).save(path)
    assert v2rdm.verify(path).e_lower == pytest.approx(bound, abs=1e-10)
    assert main([str(path), "--verify"]) == 0 and f"e_verified      {bound:.8f}" in capsys.readouterr().out
    copy = shutil.copy(checker.__file__, tmp_path)
    printed = subprocess.check_output([sys.executable, "-I", copy, path], text=True)
    assert float(printed.split()[-1]) == pytest.approx(bound, abs=1e-10)

    result.save(path, certificate=False)
    assert v2rdm.load(path).e_lower == result.e_lower
    for source in (path, v2rdm.load(path), Path(__file__).parent / "released/version1/closed_shell.h5"):
        with pytest.raises(ValueError, match="no certificate"):
            v2rdm.verify(source)


def test_the_checker_stands_alone():
    text = Path(checker.__file__).read_text()
    nodes = list(ast.walk(ast.parse(text)))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += ["." * node.level + node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {"numpy", "h5py"}

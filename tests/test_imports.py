"""Data flows one way: molecule → Hamiltonian → SDP → solution → result → file."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import v2rdm

PACKAGE = Path(v2rdm.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")
}
NUMERICS = {"numpy", "scipy", "threadpoolctl"}


def imports(module, top_level_only=False):
    """The package's modules, and the other distributions, that a module names in its import statements."""
    tree = ast.parse(SOURCES[module].read_text(encoding="utf-8"))
    names = set()
    for node in tree.body if top_level_only else ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                member = f"{base}.{alias.name}"
                names.add(member if member in SOURCES or f"{member}.__init__" in SOURCES else base)
    ours = {
        name if name in SOURCES else f"{name}.__init__" for name in names if name.split(".")[0] == "v2rdm"
    }
    return ours, {name.split(".")[0] for name in names} - {"v2rdm"} - sys.stdlib_module_names


def reachable(part):
    """The top-level parts and the other distributions that a part needs, directly or through others."""
    modules, outside = set(), set()
    waiting = {module for module in SOURCES if module.split(".")[1] == part}
    assert waiting
    while waiting:
        modules.add(module := waiting.pop())
        ours, others = imports(module)
        waiting |= ours - modules
        outside |= others
    return {module.split(".")[1] for module in modules}, outside


def test_solver_knows_no_chemistry():
    parts, outside = reachable("sdp")
    assert parts == {"sdp"}
    assert outside <= NUMERICS


def test_builder_knows_no_pyscf():
    parts, outside = reachable("builder")
    assert parts <= {"builder", "sdp", "hamiltonian", "rdms"}
    assert outside <= NUMERICS


def test_files_know_no_pipeline():
    assert reachable("io")[0].isdisjoint({"builder", "plugin", "driver", "engine", "command"})


def test_no_import_cycles():
    graph = {module: imports(module, top_level_only=True)[0] - {module} for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


def test_only_declared_dependencies():
    for module in SOURCES:
        optional = {"matplotlib"} if module == "v2rdm.plot" else set()
        assert imports(module)[1] <= NUMERICS | {"pyscf", "h5py"} | optional, module


@pytest.mark.parametrize(("module", "message"), [("v2rdm.cli", ""), ("v2rdm.plot", "pip install matplotlib")])
def test_matplotlib_is_optional(module, message):
    script = f"import sys; sys.modules['matplotlib'] = None; import {module}"
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (process.returncode != 0) == bool(message)
    assert message in process.stderr

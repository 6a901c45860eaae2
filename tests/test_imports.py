"""The package needs no more than it declares."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import v2rdm


@pytest.mark.parametrize(
    ("module", "message"), [("v2rdm.command.main", ""), ("v2rdm.plot", "pip install matplotlib")]
)
def test_matplotlib_is_optional(module, message):
    script = f"import sys; sys.modules['matplotlib'] = None; import {module}"
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (process.returncode != 0) == bool(message)
    assert message in process.stderr


def test_only_declared_dependencies():
    declared = {"h5py", "numba", "numpy", "pyscf", "scipy", "threadpoolctl", "v2rdm"}
    declared |= {"cupy", "cupyx", "matplotlib", "mpi4py"}
    for path in Path(v2rdm.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
        assert {name.split(".")[0] for name in names} <= declared | sys.stdlib_module_names, path

"""The code of the README and of the manual runs as printed, and prints what they show."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"-?\d+\.(\d*)")


@pytest.mark.parametrize(
    "page",
    [
        *("README.md", "docs/tutorial.md", "docs/certificate.md"),
        *(
            pytest.param(f"docs/{name}.md", marks=pytest.mark.thorough)
            for name in ("casscf", "usage", "pyscf", "analysis")
        ),
    ],
)
def test_code_blocks_run_in_order(page, tmp_path):
    text = (ROOT / page).read_text(encoding="utf-8")
    code, shown = (
        "".join(re.findall(rf"^```{kind}\n(.*?)^```", text, re.S | re.M)) for kind in ("python", "text")
    )
    assert code
    code += "assert (result if 'result' in dir() else mc).converged\n" * (not shown)
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    process = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    if shown:
        assert NUMBER.sub("", process.stdout).split() == NUMBER.sub("", shown).split()
        for found, right in zip(NUMBER.finditer(process.stdout), NUMBER.finditer(shown), strict=True):
            assert float(found[0]) == pytest.approx(float(right[0]), abs=1.5 * 10 ** -(len(right[1]) or 3))

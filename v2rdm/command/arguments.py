"""The command's flags, and which kinds of input take which."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from pyscf.lib.logger import NOTE, WARN

from ..io.detect import Format
from ..model.version import VERSION
from ..sdp.settings import DEVICES
from .analyses import ANALYSES, add_analysis_flags

DEFAULT_BASIS = "sto-3g"

MOLECULE = ("basis", "charge", "spin", "frozen", "unit", "symmetrize")
METHOD = ("conditions", "chkfile", "low_rank")
SOLVER = ("conv_tol", "max_cycle", "max_time", "max_memory", "solver", "polish", "device")
_ON_RESULT = ("fci", "estimate", "identify", "verify", "output", "export_sdpa", *ANALYSES)
_ALLOWED = {
    Format.XYZ: (*MOLECULE, *METHOD, *SOLVER, *_ON_RESULT),
    Format.FCIDUMP: (*METHOD, *SOLVER, *_ON_RESULT),
    Format.SDPA: (*SOLVER, "find_blocks"),
    Format.RESULT: (*_ON_RESULT, "max_memory"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see v2rdm --help)")


def _parser() -> _Parser:
    parser = _Parser(
        prog="v2rdm",
        usage="v2rdm INPUT [options]",
        description="The variational 2-RDM energy of a molecule or a Hamiltonian, or the optimum of an SDP.",
        epilog="Exit status: 0 converged, 1 not converged or not confirmed, 2 bad input, 3 internal error, "
        "130 or 143 signal.",
    )
    add = parser.add_argument
    add("input", metavar="INPUT", help="an XYZ, FCIDUMP or SDPA file or a saved result, plain or gzipped")
    add("--version", action="version", version=f"v2rdm {VERSION}")

    add = parser.add_argument_group("molecule (XYZ only)").add_argument
    add("--basis", metavar="B", help=f"a basis set that PySCF knows, or a file (default: {DEFAULT_BASIS})")
    add("--charge", metavar="Q", type=int, help="total charge (default: the file's, or 0)")
    add("--spin", metavar="2S", type=int, help="unpaired electrons (default: the file's, or the fewest)")
    add("--frozen", metavar="N", type=int, help="keep the N lowest orbitals doubly occupied")
    add("--unit", type=str.lower, choices=("angstrom", "bohr"), help="of the coordinates (default: angstrom)")
    add("--symmetrize", action="store_const", const=True, help="move atoms onto their near point group")

    add = parser.add_argument_group("method and solver").add_argument
    add("--conditions", metavar="C", help="such as PQG, PQGT1T2p or 3POS (default: PQGT1T2p)")
    add("--conv-tol", metavar="EH", type=float, help="energy tolerance (default: 1e-6 to 1e-3, by size)")
    add("--max-cycle", metavar="N", type=int, help="stop after N steps")
    add("--max-time", metavar="SECONDS", type=float, help="stop after this time")
    add("--max-memory", metavar="MB", type=float, help="refuse a job that needs more (default: PySCF's)")
    add("--solver", choices=("ssnsdp", "admm"), help="(default: ssnsdp)")
    add("--device", choices=DEVICES, help="what takes the solver's steps (default: cpu)")
    add("--no-polish", dest="polish", action="store_const", const=False, help="no interior-point steps")
    add(
        "--no-find-blocks", dest="find_blocks", action="store_const", const=False, help="keep an SDP's blocks"
    )
    explanation = "leave the T blocks unformed (default: where that is faster, or they do not fit)"
    add("--low-rank", action=argparse.BooleanOptionalAction, help=explanation)
    add("--mpi", action="store_true", help="share the work between the ranks of mpiexec")
    add("--chkfile", metavar="FILE", help="save the run's state here, and resume from it")

    add_analysis_flags(parser)

    add = parser.add_argument_group("output").add_argument
    add("--fci", action="store_const", const=True, help="compare with full configuration interaction")
    add("--estimate", action="store_const", const=True, help="estimate the FCI energy, with an uncertainty")
    add("--identify", action="store_const", const=True, help="name the state's irrep and main configuration")
    add("--verify", action="store_const", const=True, help="check the lower bound without the solver")
    add("-o", "--output", metavar="FILE.h5", help="save the result, with its RDMs")
    add("--export-sdpa", metavar="FILE", help="also write the SDP in sparse SDPA format")
    add("--json", action="store_true", help="print the result as one JSON object")
    level = NOTE if sys.stderr.isatty() else WARN
    explanation = f"PySCF's print level (default: {NOTE}, which shows progress, on a terminal; else {WARN})"
    add("-v", "--verbose", metavar="N", type=int, choices=range(10), default=level, help=explanation)
    return parser


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """A flag that was not given is None, so that the library's default holds."""
    return _parser().parse_args(argv)


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def check_flags(arguments: argparse.Namespace, kind: Format) -> None:
    """A flag that would have no effect is an error: ignoring --spin would answer another question."""
    for name, value in given(arguments, [name for names in _ALLOWED.values() for name in names]).items():
        if name not in _ALLOWED[kind]:
            flag = ("--no-" if value is False else "--") + name.replace("_", "-")
            raise ValueError(f"{arguments.input}: {flag} does not apply to {kind.value}")

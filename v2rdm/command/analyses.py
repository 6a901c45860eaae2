"""The flags that analyse a result, and what they add to the report."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from typing import Any

from ..analysis import ekt, erpa, orbital_entropies, spin_correlations
from ..analysis.spin import checked_groups
from ..result import Result

ANALYSES = ("ekt", "erpa", "roots", "couplings", "entropies")
_DEFAULT_ROOTS = 5
_RANGE = re.compile(r"(\d{1,4})(?:-(\d{1,4}))?")


def add_analysis_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("analysis").add_argument
    add("--ekt", action="store_const", const=True, help="ionisation energies and pole strengths")
    add("--erpa", action="store_const", const=True, help="singlet and triplet excitation energies")
    add("--roots", metavar="N", type=int, help=f"the number of each to print (default: {_DEFAULT_ROOTS})")
    add(
        "--couplings",
        metavar="GROUPS",
        type=_groups,
        help="<S_A.S_B> of atoms, or of orbitals as in 0-2,5/3,4",
    )
    add("--entropies", action="store_const", const=True, help="one-orbital entropies")


def _groups(text: str) -> list[list[int]] | str:
    if text == "atoms":
        return text
    groups: list[list[int]] = []
    for group in text.split("/"):
        groups.append([])
        for part in group.split(","):
            match = _RANGE.fullmatch(part.strip())
            indices = range(int(match[1]), int(match[2] or match[1]) + 1) if match else ()
            if not indices:
                raise ArgumentTypeError(
                    f"expected atoms, or groups of orbitals as in 0-2,5/3,4, not {text!r}"
                )
            groups[-1] += indices
    return groups


def check_analyses(arguments: Namespace, orbital_count: int, nelec: tuple[int, int], has_atoms: bool) -> None:
    """Refuse before the solve what would be refused after it. The count includes frozen orbitals."""
    if arguments.roots is not None and not (arguments.ekt or arguments.erpa):
        raise ValueError("--roots needs --ekt or --erpa")
    if arguments.roots is not None and arguments.roots < 1:
        raise ValueError(f"--roots must be at least 1, not {arguments.roots}")
    if arguments.erpa and nelec[0] != nelec[1]:
        raise ValueError(f"--erpa treats singlets only, and this state has 2S = {abs(nelec[0] - nelec[1])}")
    if arguments.couplings == "atoms" and not has_atoms:
        raise ValueError("--couplings atoms needs a molecule: give groups of orbitals, as in 0-2,5/3,4")
    if isinstance(arguments.couplings, list):
        checked_groups(arguments.couplings, orbital_count)


def analysis_report(arguments: Namespace, result: Result) -> dict[str, Any]:
    """Lists of Python's own types."""
    if arguments.erpa and arguments.max_memory is not None:
        result = replace(result, settings={**result.settings, "max_memory": arguments.max_memory})
    lowest = slice(arguments.roots or _DEFAULT_ROOTS)
    spectra: dict[str, Any] = {"ekt": ekt(result)} if arguments.ekt else {}
    if arguments.erpa:
        spectra |= {"singlets": erpa(result), "triplets": erpa(result, singlet=False)}
    arrays = {}
    for name, roots in spectra.items():
        arrays[name] = roots.energies[lowest]
        if name != "triplets" and roots.strengths is not None:
            arrays[f"{name.removesuffix('s')}_strengths"] = roots.strengths[lowest]
        arrays[f"{name.removesuffix('s')}_reliable"] = roots.reliable[lowest]
    if arguments.couplings is not None:
        arrays["couplings"] = spin_correlations(result, arguments.couplings)
    if arguments.entropies:
        arrays["entropies"] = orbital_entropies(result)
    return {name: array.tolist() for name, array in arrays.items()}

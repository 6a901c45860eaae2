"""Which state a solver's attributes ask for, and whether the method can find it."""

from typing import Any

from ..model.errors import UnsupportedError
from ..model.hamiltonian import electron_counts, is_integer

ANY_IRREP = "any"


def refuse_other_states(solver: Any, hints: dict[str, Any]) -> None:
    if solver.nroots != 1 or hints.get("nroots") not in (None, 1) or hasattr(solver, "weights"):
        raise UnsupportedError(
            "v2RDM has no excited states (nroots): it finds the lowest state of each spin. "
            "To average over spins, use state_average_mix with one solver for each"
        )
    for irrep in (solver.wfnsym, hints.get("wfnsym")):
        if irrep not in (None, ANY_IRREP):
            raise UnsupportedError(
                f"v2RDM cannot choose an irrep (wfnsym = {irrep!r}): it finds the lowest state of any. "
                "Leave wfnsym unset"
            )


def with_spin(nelec: Any, spin: int | None, norb: int) -> tuple[int, int]:
    """The alpha and beta electrons. A solver's `spin` overrides their difference."""
    counts = electron_counts(nelec, norb)
    if spin is None:
        return counts
    total = sum(counts)
    if not is_integer(spin) or (total + spin) % 2:
        raise ValueError(f"impossible electron count: {total} electrons cannot have spin 2S = {spin!r}")
    return electron_counts(((total + spin) // 2, (total - spin) // 2), norb)


def top_of_multiplet(alpha: int, beta: int, square: float | None, norb: int) -> tuple[int, int]:
    """The electrons of the member M_S = S of the multiplet with S(S+1) = `square`, or else S = |M_S|."""
    total = alpha + beta
    if square is None:
        return max(alpha, beta), min(alpha, beta)
    possible = range(abs(alpha - beta), min(total, 2 * norb - total) + 1, 2)
    for unpaired in possible:
        if abs(unpaired * (unpaired + 2) / 4 - square) < 1e-3:
            return (total + unpaired) // 2, (total - unpaired) // 2
    raise ValueError(
        f"fix_spin_ asks for ss = {square:g}, but nelecas = ({alpha}, {beta}) in {norb} orbitals allows "
        f"only S(S+1) = {', '.join(f'{n * (n + 2) / 4:g}' for n in possible)}"
    )

"""Which state a result is."""

from typing import Any

from pyscf.lib.logger import Logger

from ..plugin.fci.identity import Identity, SmallFci
from ..plugin.fci.symmetry import Symmetry
from ..plugin.system.point_group import PointGroup
from ..result import Result
from .source.solved import Progress, memory_limit, result_of
from .source.state import CasState, State, as_state


def identify(
    source: Any, *, max_memory: float | None = None, verbose: int | Logger | None = None
) -> Identity:
    """Name the lowest state of a result's spin, by a small FCI in its leading natural orbitals.

    The names are those of the group that `mol.symmetry` chose. Without that, they are those of the largest
    subgroup of D2h that the molecule has. A result from integrals has no point group.

    Args:
        source: A result, or a finished `V2RDM`, or a finished CASSCF or CASCI with v2RDM as its solver.
        max_memory: In MB. The default is the limit of the result's run.
        verbose: PySCF's print level.

    Returns:
        The irrep, the leading configurations, and the gap to the next state. If that gap is too small to be
        sure of the irrep, `certain` is false and `doubt` says why.
    """
    result = result_of(source, "identify")
    state = as_state(source, "identify")
    progress = Progress(source, verbose, "identify")
    progress.begin("FCI in the leading natural orbitals", silently=True)
    energy = state.hamiltonian.ecore + state.active_energy()
    limit = memory_limit(result, max_memory)
    small = SmallFci(state.hamiltonian, state.one, energy, _symmetry(state, result), limit, progress.tick)
    return small.identity()


def _symmetry(state: State, result: Result) -> Symmetry:
    mol = state.molecule()
    if mol is None or state.mo_coeff is None:
        return Symmetry.of_integrals(state.hamiltonian)
    chosen = None if isinstance(state, CasState) else result.settings.get("point_group")
    group = PointGroup.of(mol) if chosen is None else PointGroup.from_json(chosen)
    return group.symmetry_of(state.hamiltonian, mol, state.mo_coeff[:, state.embedding.active])

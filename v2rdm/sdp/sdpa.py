"""The sparse SDPA format: minimise b·y subject to Σ yᵢ Fᵢ − F₀ ⪰ 0.

A file holds the number of variables, the number of blocks, their sizes (negative for a diagonal block),
b, and then one line `matrix block row column value` for each entry in one triangle of each Fᵢ.
"""

import re
from array import array
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..files.atomic import atomic_path
from ..files.text import (
    FilePath,
    file_error,
    located,
    parse_integer,
    parse_real,
    quoted,
    read_lines,
    require_memory,
    within_memory,
)
from .backend.tiles import index_type
from .cone import SQRT2, Cone
from .problem import Equalities, Problem

Number = TypeVar("Number", int, float)

_PUNCTUATION = str.maketrans(",(){}", "     ")
_REMARK = re.compile(r'[="*#]')
_OFFSET_COMMENT = "* objective offset:"
# A solver holds at least ten packed matrices.
_BYTES_PER_ENTRY = 80
# A line takes the memory of its five numbers, and of the copies that sort them.
_BYTES_PER_LINE = 150


class _Fields:
    """The lines of a file as lists of fields, without comments and punctuation."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self.line = 0
        self.offset = 0.0

    def __iter__(self) -> Iterator[list[str]]:
        for number, text in self._lines:
            self.line = number
            if text.startswith(_OFFSET_COMMENT):
                self.offset = parse_real(text.removeprefix(_OFFSET_COMMENT).strip())
            elif text in ("*INTEGER", "*RANK1"):
                raise ValueError(f"{text[1:]} constraints are not supported")
            elif fields := _REMARK.split(text, maxsplit=1)[0].translate(_PUNCTUATION).split():
                yield fields

    def take(self, count: int, parse: Callable[[str], Number], subject: str) -> list[Number]:
        """The next `count` numbers. They end a line, but for a remark in words."""
        numbers: list[Number] = []
        for fields in self:
            wanted = count - len(numbers)
            if len(fields) > wanted and not fields[wanted][0].isalpha():
                raise ValueError(f"expected {count} number(s) for {subject}, but found more")
            numbers.extend(map(parse, fields[:wanted]))
            if len(numbers) == count:
                return numbers
        raise ValueError(f"the file ends before {subject} is complete")

    def take_count(self, subject: str) -> int:
        (count,) = self.take(1, parse_integer, subject)
        if count < 1:
            raise ValueError(f"{subject} must be positive, not {count}")
        return count


def _read_entries(source: _Fields, variables: int, sizes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (line, matrix, row, column), with rows and columns counted in the whole matrix, and values."""
    first_rows = [0] * len(sizes)
    rows = 0
    # The diagonal blocks go last, where the cone has its scalars.
    for block in sorted(range(len(sizes)), key=lambda block: sizes[block] < 0):
        first_rows[block] = rows
        rows += abs(sizes[block])
    places = array("q")
    values = array("d")
    for fields in source:
        if len(fields) != 5:
            found = quoted(" ".join(fields))
            raise ValueError(f"expected 'matrix block row column value' (sparse SDPA), but found {found}")
        matrix, block, row, column = map(parse_integer, fields[:4])
        if not 0 <= matrix <= variables:
            raise ValueError(f"matrix {matrix} is outside 0 to {variables}")
        if not 1 <= block <= len(sizes):
            raise ValueError(f"block {block} is outside 1 to {len(sizes)}")
        size = sizes[block - 1]
        before = first_rows[block - 1] - 1
        if min(row, column) < 1 or max(row, column) > abs(size):
            raise ValueError(f"entry ({row}, {column}) is outside block {block}, of size {abs(size)}")
        if size < 0 and row != column:
            raise ValueError(f"entry ({row}, {column}) is off the diagonal of the diagonal block {block}")
        places.extend((source.line, matrix, before + row, before + column))
        values.append(parse_real(fields[4]))
    return np.array(places, dtype=np.int64).reshape(-1, 4), np.array(values)


def _assemble(
    path: FilePath, cone: Cone, count: int, places: np.ndarray, values: np.ndarray
) -> sparse.csr_array:
    """The packed F₀ … Fₘ as columns."""
    line, matrix, row, column = places.T
    absent = np.setdiff1d(np.arange(1, count + 1), matrix)
    if len(absent):
        raise file_error(path, None, f"matrix {absent[0]} of {count} has no entries: is the file cut short?")
    position = cone.positions(np.maximum(row, column), np.minimum(row, column))
    order = np.lexsort((row, position, matrix))
    earlier = order[:-1]
    later = order[1:]
    repeated = (matrix[earlier] == matrix[later]) & (position[earlier] == position[later])
    # Some programs add a repeated entry and others replace it. Only a mirror image is unambiguous.
    ambiguous = repeated & ((row[earlier] == row[later]) | (values[earlier] != values[later]))
    if ambiguous.any():
        first, second = sorted((int(line[earlier[ambiguous][0]]), int(line[later[ambiguous][0]])))
        raise file_error(path, second, f"this entry was already given on line {first}")
    kept = values != 0
    kept[later[repeated]] = False
    packed = np.where(row == column, values, values * SQRT2)
    indices = tuple(part[kept].astype(index_type(cone.length)) for part in (position, matrix))
    return sparse.csr_array((packed[kept], indices), shape=(cone.length, count + 1))


def read_sdpa(path: FilePath, max_memory: float | None = None) -> Problem:
    """Read a sparse SDPA file.

    Args:
        path: The file, plain or gzipped.
        max_memory: In MB. A larger problem is refused.

    Returns:
        The problem. Diagonal blocks become the cone's scalars.
    """
    with closing(read_lines(path, max_memory)) as lines:
        source = _Fields(within_memory(path, lines, _BYTES_PER_LINE, max_memory))
        with located(path, lambda: source.line):
            count = source.take_count("the number of variables")
            require_memory(path, f"a problem with {count} variables", _BYTES_PER_ENTRY * count, max_memory)
            blocks = source.take_count("the number of blocks")
            require_memory(path, f"a problem with {blocks} blocks", _BYTES_PER_ENTRY * blocks, max_memory)
            sizes = source.take(blocks, parse_integer, "the list of block sizes")
            if 0 in sizes:
                raise ValueError("a block size is zero")
            length = sum(n * (n + 1) // 2 if n > 0 else -n for n in sizes)
            subject = f"a problem with blocks of up to {max(map(abs, sizes))} rows"
            require_memory(path, subject, _BYTES_PER_ENTRY * length, max_memory)
            b = np.array(source.take(count, parse_real, "the objective"))
            places, values = _read_entries(source, count, sizes)
    cone = Cone(tuple(n for n in sizes if n > 0), -sum(n for n in sizes if n < 0))
    matrices = _assemble(path, cone, count, places, values)
    c = -matrices[:, [0]].toarray().ravel()
    return Problem(cone, sparse.csr_array(matrices[:, 1:]), c, b, Equalities.none(count), source.offset)


def _with_idle_variable(problem: Problem) -> Problem:
    """The format needs a variable. This one costs nothing, and lies between −1 and 1."""
    cone = Cone(problem.cone.sizes, problem.cone.scalars + 2)
    a = sparse.csr_array(np.append(np.zeros(problem.cone.length), [1.0, -1.0])[:, None])
    return Problem(cone, a, np.append(problem.c, [1.0, 1.0]), np.zeros(1), Equalities.none(1), problem.offset)


def write_sdpa(problem: Problem, path: FilePath) -> None:
    """Write a sparse SDPA file. The offset goes into a comment, which `read_sdpa` understands.

    Args:
        problem: An SDP without equalities.
        path: The file.
    """
    if len(problem.equalities.rhs):
        raise ValueError("the SDPA format has no equalities: call eliminate_equalities first")
    if not len(problem.b):
        problem = _with_idle_variable(problem)
    cone = problem.cone
    sizes = [*cone.sizes, -cone.scalars] if cone.scalars else list(cone.sizes)
    first_rows = np.cumsum([0, *cone.sizes])
    matrices = sparse.csc_array(sparse.hstack([sparse.csr_array(-problem.c[:, None]), problem.sparse_a]))
    matrices.sum_duplicates()
    with atomic_path(path) as temporary, open(temporary, "w", encoding="ascii") as stream:
        if problem.offset:
            stream.write(f"{_OFFSET_COMMENT} {float(problem.offset)!r}\n")
        stream.write(f"{len(problem.b)}\n{len(sizes)}\n{' '.join(map(str, sizes))}\n")
        stream.write(" ".join(map(repr, problem.b.tolist())) + "\n")
        for matrix in range(matrices.shape[1]):
            span = slice(matrices.indptr[matrix], matrices.indptr[matrix + 1])
            row, column = cone.coordinates(matrices.indices[span])
            values = np.where(row == column, matrices.data[span], matrices.data[span] / SQRT2)
            block = np.searchsorted(first_rows, row, side="right")
            before = first_rows[block - 1] - 1
            parts = (part.tolist() for part in (block, column - before, row - before, values))
            lines = [f"{matrix} {k} {i} {j} {value!r}\n" for k, i, j, value in zip(*parts, strict=True)]
            stream.writelines(lines or [f"{matrix} 1 1 1 0.0\n"])

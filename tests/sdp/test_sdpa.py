from dataclasses import replace
from random import Random

import numpy as np
import pytest
from mangling import read_or_refuse, real_text, restyled, scrambled, with_junk
from scipy import linalg, sparse

from v2rdm.sdp.problem import Equalities
from v2rdm.sdp.sdpa import read_sdpa, write_sdpa

SIZES = [2, -2, 3, 1, -1]
ANNOTATED = """\
"a comment
* another, with 3 numbers 1 2
  2 = mDIM
  2 blocks
(2, -1) = bLOCKsTRUCT
{1.0,
 -2.5D0}

0 1 1 2 3.0
1 1 1 1 1.0
1 2 1 1 4.0 * a remark
2 1 2 1 0.5
2 1 1 2 0.5
"""


def dense(cone, packed):
    blocks = [cone.matrix(packed, block) for block in range(len(cone.sizes))]
    return linalg.block_diag(*blocks, np.diag(packed[cone.scalar_span]))


def random_file(random, count=3):
    """Text, b, and the dense F₀ … Fₘ with the diagonal blocks moved to the end."""
    b = [random.gauss(0, 1) for _ in range(count)]
    entries, matrices = [], []
    for matrix in range(count + 1):
        blocks = [np.zeros((abs(size),) * 2) for size in SIZES]
        for number, (size, block) in enumerate(zip(SIZES, blocks, strict=True), start=1):
            for i, j in zip(*np.triu_indices(abs(size)), strict=True):
                if i == j or (size > 0 and random.random() < 0.6):
                    block[i, j] = block[j, i] = random.gauss(0, 1)
                    row, column = random.sample([i + 1, j + 1], 2)
                    entries.append(f"{matrix} {number} {row} {column} {real_text(block[i, j], random)}")
        matrices.append(linalg.block_diag(*(blocks[index] for index in (0, 2, 3, 1, 4))))
    random.shuffle(entries)
    header = [str(count), str(len(SIZES)), " ".join(map(str, SIZES)), " ".join(map(repr, b))]
    return "\n".join(header + entries), b, matrices


def assert_holds(problem, b, matrices):
    np.testing.assert_array_equal(problem.b, b)
    columns = [-problem.c, *problem.a.toarray().T]
    np.testing.assert_allclose([dense(problem.cone, column) for column in columns], matrices, atol=1e-14)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "problem.dat-s"


def test_comments_braces_and_diagonal_blocks(path):
    path.write_text(ANNOTATED)
    problem = read_sdpa(path)
    assert (problem.cone.sizes, problem.cone.scalars) == ((2,), 1)
    swap = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    assert_holds(problem, [1, -2.5], [3 * swap, np.diag([1, 0, 4]), 0.5 * swap])


def test_restyled_files_are_read_rightly(path):
    for seed in range(100):
        text, b, matrices = random_file(Random(seed))
        path.write_bytes(restyled(text, Random(seed)))
        assert_holds(read_sdpa(path), b, matrices)


def test_junk_is_refused_with_its_line(path):
    for seed in range(200):
        text, line = with_junk(random_file(Random(seed))[0], Random(seed))
        path.write_text(text, encoding="utf-8")
        with pytest.raises(ValueError, match=f"dat-s, line {line}: "):
            read_sdpa(path)


def test_scrambled_files_never_crash(path):
    refusals = 0
    for seed in range(300):
        path.write_bytes(scrambled(ANNOTATED, Random(seed)))
        problem = read_or_refuse(read_sdpa, path)
        refusals += problem is None
        assert problem is None or np.isfinite([*problem.a.data, *problem.b, *problem.c]).all()
    assert 100 < refusals < 300


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends before the number of variables"),
        ("1\n1\n2 2\n1\n", "line 3: expected 1 number"),
        ("1\n1\n0\n1\n", "line 3: a block size is zero"),
        ("2\n1\n2\n1\n1 1 1 1 1\n", "line 5: expected 2 number"),
        ("1\n1\n2\n1\n2 1 1 1 1\n", "line 5: matrix 2 is outside"),
        ("1\n1\n2\n1\n1 2 1 1 1\n", "line 5: block 2 is outside"),
        ("1\n1\n2\n1\n1 1 0 1 1\n", "line 5: entry .* is outside"),
        ("1\n1\n-2\n1\n1 1 1 2 1\n", "line 5: .* off the diagonal"),
        ("1\n1\n2\n1\n1 1 1 1 1\n1 1 1 1 1\n", "line 6: .* already given on line 5"),
        ("1\n1\n2\n1\n1 1 1 2 1\n1 1 2 1 2\n", "line 6: .* already given on line 5"),
        ("2\n1\n2\n1 1\n1 1 1 1 1\n", "cut short"),
        ("1\n1\n2\n1\n{ {1, 0}, {0, 1} }\n", "line 5: .*sparse SDPA"),
        ("1\n1\n1\n1\n1 1 1 1 1\n*INTEGER\n*1\n", "line 6: INTEGER"),
    ],
)
def test_faults_are_named(path, text, cause):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_sdpa(path)


@pytest.mark.parametrize("text", ["1\n1\n2000000000\n1\n", "1000000000000000\n1\n2\n1\n"])
def test_absurd_sizes_are_refused_from_the_header(path, text):
    path.write_text(text)
    with pytest.raises(MemoryError, match="needs .* MB"):
        read_sdpa(path)


def test_written_file_reads_back(path):
    text, b, matrices = random_file(Random(0))
    path.write_text(text)
    problem = read_sdpa(path)
    unused = sparse.csr_array(sparse.hstack([problem.a, sparse.csr_array((problem.cone.length, 1))]))
    no_equalities = Equalities.none(len(b) + 1)
    write_sdpa(replace(problem, a=unused, b=np.append(b, 0), equalities=no_equalities, offset=-1 / 3), path)
    problem = read_sdpa(path)
    assert_holds(problem, [*b, 0], [*matrices, 0 * matrices[0]])
    assert problem.offset == -1 / 3
    with pytest.raises(ValueError, match="no equalities"):
        write_sdpa(
            replace(problem, equalities=Equalities(sparse.csr_array(np.ones((1, len(b) + 1))), np.ones(1))),
            path,
        )

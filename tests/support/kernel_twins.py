"""Each loop of the GPU's kernels.cu in NumPy, with the types of its arguments.

In a signature, `int`, `long`, `float`, `double` and `real` are contiguous arrays, `strided` is one of reals
with any strides, `n` is an integer and `x` a number.
"""

import numpy as np
from scipy import sparse

from v2rdm.sdp.cone import pack, packed_index, unpack

_TWINS = {}
_SPARSE = "int int double"
_STACK = "strided n n n"
_SYSTEMS = "long int double"
_TYPES = {"int": np.int32, "long": np.int64, "float": np.float32, "double": np.float64}


def run(name, real, parts, arguments):
    """`parts` is the grid's second dimension."""
    function, signature = _TWINS[name]
    for kind, argument in zip(signature.split(), arguments, strict=True):
        if kind in ("n", "x"):
            assert isinstance(argument, (int, np.int64) if kind == "n" else float), (name, argument)
        else:
            assert argument.dtype == _TYPES.get(kind, real), (name, kind, argument.dtype)
            assert kind == "strided" or argument.flags.c_contiguous, (name, kind)
    function(parts, *arguments)


def twin(signature, name=None):
    def register(function):
        _TWINS[name or function.__name__] = function, signature
        return function

    return register


def _matrix(pointers, indices, values, width):
    return sparse.csr_array((values, indices, pointers), (len(pointers) - 1, width))


@twin(f"{_SPARSE} real n n real")
def sparse_product(_, pointers, indices, values, columns, height, width, out):
    matrix = _matrix(pointers, indices, values.astype(out.dtype), len(columns))
    out.reshape(height, width)[:] = matrix @ columns.reshape(len(columns), width)


@twin(f"{_SPARSE} real n n x real")
def add_transposed_product(_, pointers, indices, values, columns, height, width, weight, out):
    matrix = _matrix(pointers, indices, values.astype(out.dtype), len(out))
    out.reshape(len(out), width)[:] += matrix.T @ (weight * columns.reshape(height, width))


@twin("int int real n real real")
def add_entries(_, rows, columns, values, count, vector, out):
    kept = np.flatnonzero(values[:count])
    out += np.bincount(rows[kept], values[kept] * vector[columns[kept]], len(out))


@twin("real float n double", "add_dots_with_float32")
@twin("real double n double", "add_dots_with_float64")
def add_dots(count, rows, vector, length, out):
    out += rows.reshape(count, length).astype(float) @ vector


def _spans(count, offsets, sizes):
    pairs = zip(offsets[:count], sizes[:count], strict=True)
    return [(slice(offset, offset + size * (size + 1) // 2), size) for offset, size in pairs]


@twin("real long long n real", "unpack")
def unpack_stack(count, packed, offsets, sizes, width, stack):
    for matrix, (span, size) in zip(stack, _spans(count, offsets, sizes), strict=True):
        matrix[:] = np.pad(unpack(packed[span], size), (0, width - size))


@twin("real long long n real", "pack")
def pack_stack(count, stack, offsets, sizes, width, packed):
    for matrix, (span, size) in zip(
        stack.reshape(count, width, width), _spans(count, offsets, sizes), strict=True
    ):
        packed[span] = pack((matrix + matrix.T)[:size, :size] / 2)


@twin("real long long real")
def congruence(count, factors, first_rows, offsets, packed):
    for first, (span, size) in zip(first_rows, _spans(count, offsets, np.diff(first_rows)), strict=False):
        own = factors[first : first + size]
        packed[span] = np.outer(own, own)[np.tri(size, dtype=bool)]


def _stack(count, height, array, width, block_step, row_step):
    strides = np.array([block_step, row_step, 1]) * array.itemsize
    return np.lib.stride_tricks.as_strided(array, (count, height, width), strides)


@twin(f"{_STACK} {_STACK} n double")
def add_overlaps(count, *arguments):
    *stacks, height, out = arguments
    out += _stack(count, height, *stacks[:4]).astype(float).swapaxes(1, 2) @ _stack(
        count, height, *stacks[4:]
    )


@twin(f"{_STACK} {_STACK} n real")
def add_combination(count, *arguments):
    *stacks, height, weights = arguments
    _stack(count, height, *stacks[4:])[:] += _stack(count, height, *stacks[:4]) @ weights


def _side(gathered, first, rows, copies, count):
    return gathered[first : first + rows * copies].reshape(rows, copies * count)


@twin("long real real n real")
def add_core_products(sides, layout, cores, gathered, count, images):
    for start, height, width, is_transposed, copies, source, target in layout[:sides]:
        core = cores[start : start + height * width].reshape(height, width)
        core = core.T if is_transposed else core
        image = core @ _side(gathered, source, core.shape[1], copies, count)
        _side(images, target, len(core), copies, count)[:] += image


@twin("long real n double")
def add_derivatives(sides, layout, gathered, count, derivatives):
    for start, height, width, is_transposed, copies, source, target in layout[:sides]:
        if not is_transposed:
            left = _side(gathered, target, height, copies, count)
            product = left @ _side(gathered, source, width, copies, count).T
            derivatives[start : start + height * width] += (1 if source == target else 2) * product.ravel()


@twin("long long double long n double long long n double")
def block_entries(_, pointers, rows, values, gathered, height, cores, i, j, count, out):
    start, stride, index, _, copy, partner = gathered.T
    lengths = np.diff(pointers)
    out[:count] = 0.0
    for one, other in np.ndindex(lengths[i].max(), lengths[j].max()):
        entries = np.flatnonzero((one < lengths[i]) & (other < lengths[j]))
        left, right = pointers[i[entries]] + one, pointers[j[entries]] + other
        a, b = rows[left], rows[right]
        factors = 1.0 * ((a == b) & (a >= height))
        meet = np.flatnonzero(np.maximum(a, b) < height)
        meet = meet[partner[a[meet]] == copy[b[meet]]]
        factors[meet] = cores[start[a[meet]] + stride[a[meet]] * index[b[meet]]]
        out[entries] += values[left] * values[right] * factors


def _add_outer(pointers, indices, values, first, second, weights, row_start, column, flat):
    matrix = _matrix(pointers, indices, values, len(column))
    half = (matrix[first].T @ (sparse.diags_array(weights) @ matrix[second])).tocoo()
    places = row_start[np.maximum(half.row, half.col)] + column[np.minimum(half.row, half.col)]
    np.add.at(flat, places, np.where(half.row == half.col, 2, 1) * half.data)


@twin(f"{_SPARSE} double n {_SYSTEMS}")
def add_row_squares(_, pointers, indices, values, weights, height, *systems):
    rows = np.flatnonzero(weights[:height])
    _add_outer(pointers, indices, values, rows, rows, weights[rows] / 2, *systems)


@twin(f"{_SPARSE} n int int double n {_SYSTEMS}")
def add_block_gram(_, pointers, indices, values, offset, rows, columns, weights, count, *systems):
    one, other = np.tril_indices(count)
    products = weights[one] * weights[other] / np.where(one == other, 2, 1)
    places = []
    for side in (rows, columns):
        products /= np.where(side[one] == side[other], 1.0, 2**0.5)
        places.append(
            offset + packed_index(np.maximum(side[one], side[other]), np.minimum(side[one], side[other]))
        )
    _add_outer(pointers, indices, values, *places, products, *systems)


@twin(f"{_SPARSE} long long long double long n n {_SYSTEMS}")
def add_operator_gram(_, pointers, indices, values, gathered, firsts, seconds, overlaps, pairs, *rest):
    count, products, *systems = rest
    start, stride, index, name, _, _ = gathered.T
    counts = np.diff(pairs[:count, 0], append=products)
    first_product, own, partner, partner_count, halves = np.repeat(pairs[:count], counts, axis=0).T
    ac, bd = np.divmod(np.arange(products) - first_product, partner_count)
    ac += own
    bd += partner
    order = np.sign(name[firsts[ac]] - name[firsts[bd]])
    entries = [start[side[ac]] + stride[side[ac]] * index[side[bd]] for side in (firsts, seconds)]
    _add_outer(
        pointers, indices, values, *entries, overlaps[ac] * overlaps[bd] * halves * (1 + order) / 2, *systems
    )


@twin("real long n n real real")
def add_system_products(_, transposes, unknowns, count, width, vector, out):
    out[unknowns] += np.einsum("bji,bj->bi", transposes.reshape(count, width, width), vector[unknowns])

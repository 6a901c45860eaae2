"""Pieces of a matrix's row that are held in vector registers, for use inside compiled loops.

A compiler vectorises only long loops, and our rows have a handful of entries. So these operations name the
vectors themselves. LLVM turns them into the instructions of whichever processor it runs on.

The entries of a row must be adjacent in memory. No index is checked.
"""

from typing import Any

from numba import types
from numba.core import cgutils, registry
from numba.core.cgutils import ir  # LLVM's instructions, in the version that numba uses.
from numba.extending import intrinsic, models, register_model
from numba.np.arrayobj import populate_array

# One register of AVX-512 or of AVX2, or two of NEON.
BYTES = 64 if "+avx512f" in registry.cpu_target.target_context.codegen().magic_tuple()[2] else 32
# Without AVX-512, a `count` that is not constant takes up a register, and makes a store many times slower.
HAS_CHEAP_MASKS = BYTES == 64

_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        super().__init__(f"Lanes({dtype})")
        self.dtype = dtype
        self.count = 8 * BYTES // dtype.bitwidth
        self.vector = ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), self.count)
        self.suffix = f"v{self.count}f{dtype.bitwidth}"  # In the names of LLVM's operations.


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


@intrinsic
def zeros_for(_: Any, matrix: Any) -> tuple:
    lanes = Lanes(matrix.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return lanes.vector(None)

    return lanes(matrix), generate


@intrinsic
def lane_count(_: Any, matrix: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.intp, Lanes(matrix.dtype).count)

    return types.intp(matrix), generate


@intrinsic(prefer_literal=True)
def scratch(_: Any, like: Any, rows: Any, row_bytes: Any) -> tuple:
    """An aligned matrix of constant shape, on the stack of the function that asks for it."""
    matrix = types.Array(like.dtype, 2, "C")
    size = like.dtype.bitwidth // 8
    shape = (rows.literal_value, row_bytes.literal_value // size)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(like.dtype), shape[0] * shape[1])
        data.align = BYTES
        array = context.make_array(matrix)(context, builder)
        lengths = [context.get_constant(types.intp, length) for length in shape]
        strides = [context.get_constant(types.intp, stride) for stride in (shape[1] * size, size)]
        return populate_array(array, data, lengths, strides, size, meminfo=None)._getvalue()

    return matrix(like, rows, row_bytes), generate


@intrinsic
def entry(_: Any, matrix: Any, row: Any, column: Any) -> tuple:
    """matrix[row, column], without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, matrix, *arguments))

    return matrix.dtype(matrix, types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> tuple:
    """Ask for an entry that will soon be read. It may lie outside the matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, matrix, *arguments), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT32(0), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp), generate


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any, count: Any) -> tuple:
    """At most `count` entries of a row from this column on, and then zeros. A constant count is faster."""
    lanes = Lanes(matrix.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [*_window(context, builder, matrix, *arguments), lanes.vector(None)]
        return _call(builder, f"llvm.masked.load.{lanes.suffix}.p0", lanes.vector, operands)

    return lanes(matrix, types.intp, types.intp, types.intp), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, count: Any, lanes: Any) -> tuple:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *place, values = arguments
        operands = [values, *_window(context, builder, matrix, *place)]
        _call(builder, f"llvm.masked.store.{lanes.suffix}.p0", ir.VoidType(), operands)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, types.intp, lanes), generate


@intrinsic
def multiply_add(_: Any, factor: Any, lanes: Any, total: Any) -> tuple:
    """factor · lanes + total, lane by lane. The factor may also be one number."""
    is_number = factor != lanes

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, *others = arguments
        operands = [_repeated(builder, first, lanes.count) if is_number else first, *others]
        return _call(builder, f"llvm.fmuladd.{lanes.suffix}", lanes.vector, operands)

    return lanes(lanes.dtype if is_number else lanes, lanes, lanes), generate


@intrinsic
def lane_sum(_: Any, lanes: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = lanes.vector.element
        total = _call(builder, f"llvm.vector.reduce.fadd.{lanes.suffix}", number, [number(0), *arguments])
        total.fastmath.add("reassoc")  # Or the lanes would be added one by one.
        return total

    return lanes.dtype(lanes), generate


def _address(context: Any, builder: Any, matrix_type: Any, matrix: Any, row: Any, column: Any) -> Any:
    fields = context.make_array(matrix_type)(context, builder, matrix)
    return cgutils.get_item_pointer(context, builder, matrix_type, fields, [row, column])


def _window(
    context: Any, builder: Any, matrix_type: Any, matrix: Any, row: Any, column: Any, count: Any
) -> list:
    """The address of the lanes, its alignment, and which of them are meant."""
    lanes = Lanes(matrix_type.dtype)
    address = _address(context, builder, matrix_type, matrix, row, column)
    remaining = _repeated(builder, builder.trunc(count, _INT32), lanes.count)
    numbers = ir.VectorType(_INT32, lanes.count)(list(range(lanes.count)))
    is_inside = builder.icmp_signed("<", numbers, remaining)
    return [builder.bitcast(address, lanes.vector.as_pointer()), _INT32(BYTES // lanes.count), is_inside]


def _repeated(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, count)(None), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, count)(None))


def _call(builder: Any, name: str, returned: Any, operands: list) -> Any:
    signature = ir.FunctionType(returned, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)

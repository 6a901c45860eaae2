"""Loops whose pieces idle threads take over, within microseconds and without the GIL.

Waking a thread takes longer than most of our loops. So an idle thread watches a *board*, on which the others
post their loops. The poster works on its loop at once, and waits only for pieces that a helper has begun.

Row 0 of the board counts the team's news. Each other row holds one posted loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import int64, types
from numba.core import cgutils
from numba.core.cgutils import ir
from numba.extending import intrinsic

from .signatures import BOARD, inner, kernel

_IS_TAKEN, _CODE, _ARGUMENTS, _UNCLAIMED, _LAST_UNCLAIMED, _UNFINISHED = range(6)
# A thread that has found nothing in so many looks, which take some milliseconds, may go to sleep.
_LOOKS = 10_000

_INT64 = ir.IntType(64)
# A piece's code takes the address of its arguments, and its number.
_PIECE = ir.FunctionType(ir.VoidType(), [_INT64, _INT64])

# Between looks other work gets the processor, as there may be more threads than cores.
_give_way = types.ExternalFunction("sched_yield", types.intc())


def piecewise(function: Callable) -> Any:
    """Turns `function(piece, *arguments)` into `function(board, pieces, *arguments)`, which runs all pieces.

    A piece may neither allocate nor raise.
    """
    compiled = inner(function)

    @intrinsic
    def run_all(_: Any, board: Any, pieces: Any, *arguments: Any) -> tuple:
        one_piece = _compiled_for(compiled, (int64, *arguments))
        share = _compiled_for(_share, (BOARD, int64, int64, int64))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            stored = cgutils.alloca_once_value(builder, values[2])
            code = ir.Function(builder.module, _PIECE, builder.module.get_unique_name("piece"))
            code.linkage = "internal"
            body = ir.IRBuilder(code.append_basic_block())
            address, piece = code.args
            loaded = cgutils.unpack_tuple(body, body.load(body.inttoptr(address, stored.type)))
            _call(context, body, one_piece, [piece, *loaded])
            body.ret_void()
            addresses = [builder.ptrtoint(pointer, _INT64) for pointer in (code, stored)]
            _call(context, builder, share, [*values[:2], *addresses])
            return context.get_dummy_value()

        return types.void(BOARD, int64, types.StarArgTuple.from_types(arguments)), generate

    return run_all


def _compiled_for(function: Any, argument_types: tuple) -> Any:
    function.compile(argument_types)
    return function.overloads[argument_types]


def _call(context: Any, builder: Any, function: Any, values: list) -> None:
    context.add_linking_libs([function.library])
    context.call_internal_no_propagate(builder, function.fndesc, function.signature, values)


@intrinsic
def _run(_: Any, code: Any, arguments: Any, piece: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.call(builder.inttoptr(values[0], _PIECE.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(int64, int64, int64), generate


def _atomic(operation: str) -> Any:
    """It changes an entry of the board in one step, and returns the old value."""

    @intrinsic
    def change(_: Any, board: Any, row: Any, field: Any, number: Any) -> tuple:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.atomic_rmw(operation, _place(context, builder, *values[:3]), values[3], "seq_cst")

        return int64(BOARD, int64, int64, int64), generate

    return change


_add = _atomic("add")
_exchange = _atomic("xchg")


@intrinsic
def _read(_: Any, board: Any, row: Any, field: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_place(context, builder, *values), "seq_cst", 8)

    return int64(BOARD, int64, int64), generate


def _place(context: Any, builder: Any, board: Any, row: Any, field: Any) -> Any:
    fields = context.make_array(BOARD)(context, builder, board)
    return cgutils.get_item_pointer(context, builder, BOARD, fields, [row, field])


@inner
def _claims(board: np.ndarray, row: int) -> bool:
    """Whether this thread has got a piece. The row then stays as it is until that piece is finished."""
    return _read(board, row, _UNCLAIMED) > 0 and _add(board, row, _UNCLAIMED, -1) > 0


@inner
def _share(board: np.ndarray, pieces: int, code: int, arguments: int) -> None:
    """The poster takes pieces from the front and the helpers from the back, so each keeps its cache."""
    row = 1
    while _exchange(board, row, _IS_TAKEN, 1):
        row = row % (len(board) - 1) + 1
    board[row, _CODE] = code
    board[row, _ARGUMENTS] = arguments
    board[row, _LAST_UNCLAIMED] = pieces - 1
    board[row, _UNFINISHED] = pieces
    _exchange(board, row, _UNCLAIMED, pieces)
    taken = 0
    while _claims(board, row):
        _run(code, arguments, taken)
        taken += 1
    while _read(board, row, _UNFINISHED) > taken:
        _give_way()
    _exchange(board, row, _IS_TAKEN, 0)


@kernel((BOARD, int64))
def assist(board: np.ndarray, news: int) -> None:
    """Work on the loops that are posted, until the count of news changes or none has come for a while."""
    looks = 0
    while _read(board, 0, 0) == news and looks < _LOOKS:
        looks += 1
        for row in range(1, len(board)):
            if _claims(board, row):
                _run(board[row, _CODE], board[row, _ARGUMENTS], _add(board, row, _LAST_UNCLAIMED, -1))
                _add(board, row, _UNFINISHED, -1)
                looks = 0
        if looks:
            _give_way()

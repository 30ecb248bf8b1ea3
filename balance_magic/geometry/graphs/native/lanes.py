"""The k-d tree's innermost step as vector instructions, and the means by which `tiles` writes its own.

numba unrolls a short loop of fixed length and then leaves it scalar, which doubles the cost of a search.
LLVM splits these wide vectors into whatever the processor has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Callers leave out the first argument of `definition`, which is numba's typing context."""
    return intrinsic(definition)


def in_every_lane(builder: Any, value: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


@instruction
def box_lengths(_: Any, blocks: Any, block: Any, low: Any, high: Any, box: Any, power: Any, out: Any) -> Any:
    """Set `out` to the lengths from the `LANES` points `blocks[block]` to the box `low[box]`, `high[box]`.

    `blocks` is (block, dimension, lane), and all arrays are C-contiguous doubles. For a point, `high` is None.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        is_point = signature.args[3] == types.none
        blocks, low, high, out = (
            context.make_array(signature.args[i])(context, builder, arguments[i])
            for i in (0, 2, 2 if is_point else 3, 6)
        )
        block, box, power = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 4, 5))
        vector = ir.VectorType(ir.DoubleType(), LANES)
        d = builder.extract_value(blocks.shape, 1)
        rows = builder.bitcast(blocks.data, vector.as_pointer())
        total = cgutils.alloca_once(builder, vector)
        builder.store(vector(None), total)

        def repeated(array: Any, f: Any) -> Any:
            value = builder.load(builder.gep(array.data, [builder.add(builder.mul(box, d), f)]))
            return in_every_lane(builder, value)

        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        def accumulate(squared: bool) -> None:
            with cgutils.for_range(builder, d) as loop:
                x = builder.load(builder.gep(rows, [builder.add(builder.mul(block, d), loop.index)]), align=8)
                below, above = builder.fsub(repeated(low, loop.index), x), builder.fsub(x, repeated(high, loop.index))
                gap = below if is_point and squared else larger(larger(below, above), vector(None))
                builder.store(builder.fadd(builder.load(total), builder.fmul(gap, gap) if squared else gap), total)

        with builder.if_else(builder.icmp_signed("==", power, power.type(2))) as (euclidean, manhattan):
            with euclidean:
                accumulate(True)
            with manhattan:
                accumulate(False)
        builder.store(builder.load(total), builder.bitcast(out.data, vector.as_pointer()), align=8)

    return types.void(blocks, block, low, high, box, power, out), generate


@instruction
def at_most(_: Any, values: Any, bounds: Any) -> Any:
    """A bit for each of the `LANES` values that does not exceed its bound; `bounds` is an array or one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def lanes(i: int) -> Any:
            if isinstance(signature.args[i], types.Array):
                data = context.make_array(signature.args[i])(context, builder, arguments[i]).data
                return builder.load(builder.bitcast(data, vector.as_pointer()), align=8)
            return in_every_lane(builder, arguments[i])

        bits = builder.bitcast(builder.fcmp_ordered("<=", lanes(0), lanes(1)), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(values, bounds), generate


@instruction
def lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(bits), generate

"""The compiled scan's innermost steps, as vector instructions, which LLVM fits to the processor.

A *word* is two 16-bit coordinates in one 32-bit integer, or one coordinate as a double. A point's last word is its
squared norm. A *mark* is a 32-bit integer that sorts as one query's squared distances do in single precision.
"""

from __future__ import annotations

from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .lanes import LANES, in_every_lane, instruction

GROUP = 8  # queries that share each load of a block
STRIDE = 8  # entries of a list that move at once

_I16, _I32, _I64 = map(ir.IntType, (16, 32, 64))


def _picked(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        halves = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [_picked(builder, first, second, range(2 * first.type.count)) for first, second in halves]
    return pieces[0]


def _register(context: Any) -> tuple[int, str | None]:
    """A vector register's size in bytes, and its instruction that multiplies pairs and adds them.

    LLVM often fails to find that instruction by itself, and the scan then takes three times as long.
    """
    features = context.codegen().magic_tuple()[2].split(",")
    if "+avx512bw" in features:
        return 64, "llvm.x86.avx512.pmaddw.d.512"
    return 32, "llvm.x86.avx2.pmadd.wd" if "+avx2" in features else None


def _plus_products(builder: Any, pair_products: str | None, total: Any, x: Any, y: Any) -> Any:
    if isinstance(total.type.element, ir.DoubleType):
        return builder.fadd(total, builder.fmul(x, y, flags=["contract"]), flags=["contract"])
    size = 2 * total.type.count
    pairs = [builder.bitcast(each, ir.VectorType(_I16, size)) for each in (x, y)]
    if pair_products:
        kind = ir.FunctionType(total.type, [each.type for each in pairs])
        function = cgutils.get_or_insert_function(builder.module, kind, pair_products)
        return builder.add(total, builder.call(function, pairs))
    products = builder.mul(*(builder.sext(each, ir.VectorType(_I32, size)) for each in pairs))
    even, odd = (_picked(builder, products, products, range(first, size, 2)) for first in (0, 1))
    return builder.add(total, builder.add(even, odd))


def _sums(context: Any, builder: Any, block: Any, queries: list[Any], n_words: Any) -> list[Any]:
    """For each query, a vector of its products with the block's lanes, plus their norms. All come as pointers."""
    size, pair_products = _register(context)
    vector = ir.VectorType(block.type.pointee, size // context.get_abi_sizeof(block.type.pointee))
    last = builder.sub(n_words, _I64(1))

    def of_block(word: Any, lane: int) -> Any:
        place = builder.gep(block, [builder.add(builder.mul(word, _I64(LANES)), _I64(lane))])
        return builder.load(builder.bitcast(place, vector.as_pointer()), align=4)

    starts = range(0, LANES, vector.count)
    totals = [{lane: cgutils.alloca_once(builder, vector) for lane in starts} for _ in queries]
    # Two registers of lanes at a time, and so few queries that all their totals stay in registers.
    at_once = size // 8
    for strip, first in product(zip(starts[::2], starts[1::2], strict=True), range(0, len(queries), at_once)):
        few = list(zip(queries, totals, strict=True))[first : first + at_once]
        for _, total in few:
            for lane in strip:
                builder.store(of_block(last, lane), total[lane])
        with cgutils.for_range(builder, last) as loop:
            ys = {lane: of_block(loop.index, lane) for lane in strip}
            for query, total in few:
                x = in_every_lane(builder, builder.load(builder.gep(query, [loop.index])), vector.count)
                for lane, y in ys.items():
                    builder.store(_plus_products(builder, pair_products, builder.load(total[lane]), x, y), total[lane])
    return [_joined(builder, [builder.load(each) for each in total.values()]) for total in totals]


def _marks(builder: Any, total: Any, own_norm: Any) -> Any:
    if not isinstance(total.type.element, ir.DoubleType):
        return total  # these are exact, so the query's own norm would change no order
    lengths = builder.fadd(total, in_every_lane(builder, own_norm))
    single = builder.fptrunc(lengths, ir.VectorType(ir.FloatType(), LANES))
    return builder.bitcast(single, ir.VectorType(_I32, LANES))


@instruction
def compare_tile(
    _: Any, blocks: Any, block: Any, words: Any, query_ids: Any, limits: Any, marks: Any, hits: Any, used: Any
) -> Any:
    """Compare the queries `words[query_ids]` with `blocks[block]` (word, lane), whose coordinates are times -2.

    Each query with lanes within its limit takes the next row of `marks` and `hits`, of which `used` are taken. A hit
    is (a bit for each such lane, the query, the block). Returns the rows now taken, and the bits set. No branch depends
    on the data. Arrays are C-contiguous.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blocks, words, query_ids, limits, marks, hits = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3, 4, 5, 6)
        )
        block, used = arguments[1], arguments[7]
        n_words = builder.extract_value(blocks.shape, 1)
        queries = [builder.load(builder.gep(query_ids.data, [_I64(slot)])) for slot in range(GROUP)]
        rows = [builder.gep(words.data, [builder.mul(query, n_words)]) for query in queries]
        targets = builder.gep(blocks.data, [builder.mul(block, builder.mul(n_words, _I64(LANES)))])
        totals, n_bits = _sums(context, builder, targets, rows, n_words), _I64(0)
        for slot, (query, row, total) in enumerate(zip(queries, rows, totals, strict=True)):
            found = _marks(builder, total, builder.load(builder.gep(row, [builder.sub(n_words, _I64(1))])))
            limit = in_every_lane(builder, builder.load(builder.gep(limits.data, [_I64(slot)])))
            bits = builder.zext(builder.bitcast(builder.icmp_signed("<=", found, limit), ir.IntType(LANES)), _I64)
            builder.store(found, builder.gep(builder.bitcast(marks.data, found.type.as_pointer()), [used]), align=4)
            hit = builder.gep(hits.data, [builder.mul(used, _I64(3))])
            for place, value in enumerate((bits, query, block)):
                builder.store(value, builder.gep(hit, [_I64(place)]))
            used = builder.add(used, builder.zext(builder.icmp_unsigned("!=", bits, _I64(0)), _I64))
            n_bits = builder.add(n_bits, builder.ctpop(bits))
        return context.make_tuple(builder, signature.return_type, [used, n_bits])

    counts = types.UniTuple(types.int64, 2)
    return counts(blocks, types.int64, words, query_ids, limits, marks, hits, types.int64), generate


@instruction
def fetch_soon(_: Any, table: Any, row: Any, column: Any) -> Any:
    """Start to bring `table[row, column]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        table = context.make_array(signature.args[0])(context, builder, arguments[0])
        place = builder.add(builder.mul(arguments[1], builder.extract_value(table.shape, 1)), arguments[2])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        address = builder.bitcast(builder.gep(table.data, [place]), cgutils.voidptr_t)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # to read, to keep, as data

    return types.void(table, types.int64, types.int64), generate


@instruction
def insert_sorted(_: Any, lists: Any, row: Any, value: Any) -> Any:
    """Put `value` in its place in the ascending `lists[row]`, whose largest drops out. It takes no branch on the data.

    The lists are of 64-bit integers, and a multiple of `STRIDE` long.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lists = context.make_array(signature.args[0])(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], signature.args[1], types.intp)
        vector = ir.VectorType(_I64, STRIDE)
        strides = builder.udiv(builder.extract_value(lists.shape, 1), row.type(STRIDE))
        entries = builder.gep(builder.bitcast(lists.data, vector.as_pointer()), [builder.mul(row, strides)])
        value, earlier = in_every_lane(builder, arguments[2], STRIDE), cgutils.alloca_once(builder, vector)
        builder.store(vector([-(2**63)] * STRIDE), earlier)
        with cgutils.for_range(builder, strides) as loop:
            place = builder.gep(entries, [loop.index])
            old = builder.load(place, align=8)
            before = _picked(builder, builder.load(earlier), old, range(STRIDE - 1, 2 * STRIDE - 1))
            new = builder.select(builder.icmp_signed(">", before, value), before, value)
            builder.store(builder.select(builder.icmp_signed("<", old, new), old, new), place, align=8)
            builder.store(old, earlier)

    return types.void(lists, row, types.int64), generate

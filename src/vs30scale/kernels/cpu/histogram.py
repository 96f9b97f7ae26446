"""The slope histogram of a flattened block."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy import float32, int32, uint32
from numpy.typing import NDArray

from vs30scale.kernels.arguments import HistogramRows
from vs30scale.kernels.bins import BIN_COUNT, BIN_OFFSET, LEFT_OVER_BITS, PER_CENT_SCALE
from vs30scale.kernels.cpu.elementary import ZERO
from vs30scale.kernels.jit import helper, kernel

Array = NDArray[Any]

_STRIP = 1024


def slope_histogram(
    slope: Array, texture: Array, convexity: Array, mask: Array, rows: HistogramRows
) -> Array:
    """An empty mask takes every cell."""
    memory = np.zeros((rows.total + 1) * 4, np.int64)
    skip = -memory.ctypes.data % 32 // 8  # so that no bin lies across two cache lines
    sums = memory[skip : skip + rows.total * 4]
    bins, terms = np.empty(_STRIP, uint32), np.empty(_STRIP * 4, int32)
    _add_cells(slope, texture, convexity, mask, rows.firsts, rows.bits, bins, terms, sums)
    return sums.reshape(rows.total, 4)


@intrinsic
def _add_four(_: Any, sums: Any, row: Any, terms: Any, cell: Any) -> Any:
    """``sums[4·row:][:4] += terms[4·cell:][:4]`` in one instruction, which Numba does not find."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(position: int, vector: Any) -> Any:
            array = context.make_array(signature.args[position])(context, builder, values[position])
            first = builder.bitcast(array.data, vector.as_pointer())
            return builder.gep(first, [values[position + 1]])

        wide, narrow = ir.VectorType(ir.IntType(64), 4), ir.VectorType(ir.IntType(32), 4)
        target = address(0, wide)
        added = builder.zext(builder.load(address(2, narrow), align=4), wide)
        builder.store(builder.add(builder.load(target, align=8), added), target, align=8)

    return types.void(sums, types.intp, terms, types.intp), generate


@helper
def _fixed_point(per_cent: float32) -> int32:
    per_cent = per_cent if per_cent > ZERO else ZERO
    return int32(np.ceil(per_cent * float32(PER_CENT_SCALE)))


@kernel
def _add_cells(
    slope: Array,
    texture: Array,
    convexity: Array,
    mask: Array,
    firsts: Array,
    split_bits: int,
    bins: Array,
    terms: Array,
    sums: Array,
) -> None:
    for start in range(0, slope.size, _STRIP):
        slopes, wanted = slope[start : start + _STRIP], mask[start : start + _STRIP]
        textures, convexities = texture[start:], convexity[start:]
        for cell in range(slopes.size):
            bits = float32(slopes[cell]).view(int32)
            index = int32((bits >> LEFT_OVER_BITS) - BIN_OFFSET)
            bins[cell] = max(index, int32(0)) if slopes[cell] == slopes[cell] else int32(BIN_COUNT)
            terms[4 * cell] = 1
            terms[4 * cell + 1] = bits & ((1 << LEFT_OVER_BITS) - 1) if index > 0 else 0
            terms[4 * cell + 2] = _fixed_point(textures[cell])
            terms[4 * cell + 3] = _fixed_point(convexities[cell])
        for cell in range(wanted.size):
            bins[cell] = bins[cell] if wanted[cell] else uint32(BIN_COUNT)
        for cell in range(slopes.size):
            row = np.intp(bins[cell])
            if row < BIN_COUNT:
                if split_bits:
                    row = firsts[row] + (terms[4 * cell + 1] >> (LEFT_OVER_BITS - split_bits))
                _add_four(sums, row, terms, cell)  # type: ignore[call-arg]

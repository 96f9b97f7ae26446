"""Slope, texture and convexity in one sweep down a block.

Each step works on a few rows that are still in the cache, in a loop without branches. Rows are
sliced before a loop and indexed by its counter alone, since Numba vectorises nothing that might
have a negative index.
"""

from typing import Any

import numpy as np
from numpy import float32, float64, int32, uint8
from numpy.typing import NDArray

from vs30scale.kernels.cpu.elementary import NAN, atan_degrees
from vs30scale.kernels.jit import helper, kernel

Array = NDArray[Any]

# A pit-or-peak flag that counting could not settle.
_UNDECIDED = 2


@helper
def _across(ahead: Any, behind: Any, centre: Any) -> Any:
    """``ahead - behind``, where a missing one mirrors the other and two missing ones are level."""
    both = ahead - behind
    half = ahead - centre if ahead == ahead else centre - behind
    one = half + half if half == half else centre - centre
    return both if both == both else one


@helper
def _horn_row(
    above: Array, row: Array, below: Array, x_scale: float32, y_scale: float32, slope: Array
) -> None:
    for col in range(slope.size):
        centre = row[col + 1]
        rising = _across(above[col + 2], below[col], centre)
        falling = _across(below[col + 2], above[col], centre)
        east = _across(row[col + 2], row[col], centre)
        north = _across(above[col + 1], below[col + 1], centre)
        x = float32((rising + falling) + (east + east)) * x_scale
        y = float32((rising - falling) + (north + north)) * y_scale
        slope[col] = np.sqrt(x * x + y * y) if centre == centre else NAN
    for col in range(slope.size):
        slope[col] = atan_degrees(slope[col])


@helper
def _drop(centre: Any, neighbour: Any) -> float64:
    drop = float64(centre) - float64(neighbour)
    return drop if drop == drop else 0.0


@helper
def _convex_row(above: Array, row: Array, below: Array, tolerance: float, convex: Array) -> None:
    """In float64, where the Laplacian of float32 heights is exact and so a plane stays a tie."""
    for col in range(convex.size):
        centre = row[col + 1]
        north_south = _drop(centre, above[col + 1]) + _drop(centre, below[col + 1])
        west_east = _drop(centre, row[col]) + _drop(centre, row[col + 2])
        convex[col] = north_south + west_east > tolerance


@helper
def _votes(a: Any, b: Any, c: Any, d: Any, limit: Any) -> tuple[Any, Any, Any]:
    """How many of four rises are over the limit, under its negative, and not missing."""
    higher = (a > limit) + (b > limit) + (c > limit) + (d > limit)
    lower = (a < -limit) + (b < -limit) + (c < -limit) + (d < -limit)
    return int32(higher), int32(lower), int32((a == a) + (b == b) + (c == c) + (d == d))


@helper
def _peak_row(above: Array, row: Array, below: Array, limit: Any, peak: Array) -> None:
    """A cell is off its window's median if most of the window lies to one side: no sort needed.

    If exactly half does, the median is midway to that half, which without a tolerance is enough.
    """
    half = _UNDECIDED if limit > 0 else 1
    for col in range(peak.size):
        z = row[col + 1]
        first = _votes(above[col] - z, above[col + 1] - z, above[col + 2] - z, row[col] - z, limit)
        second = _votes(
            below[col] - z, below[col + 1] - z, below[col + 2] - z, row[col + 2] - z, limit
        )
        side = max(int32(first[0] + second[0]), int32(first[1] + second[1]))
        lead = int32(side + side - first[2] - second[2] - 1)
        peak[col] = 1 if lead > 0 else (half if lead == 0 else 0)


@helper
def _settle_row(above: Array, row: Array, below: Array, tolerance: float, peak: Array) -> None:
    for col in range(peak.size):
        if peak[col] == _UNDECIDED:
            peak[col] = 0
            for sign in (-1.0, 1.0):
                # The two middle values, if it is on this side that half the window lies.
                within, beyond, lead = 0.0, np.inf, 0
                for cells in (above, row, below):
                    for offset in range(3):
                        rise = sign * (cells[col + offset] - row[col + 1])
                        if rise > tolerance:
                            beyond = rise if rise < beyond else beyond
                            lead += 1
                        elif rise <= tolerance:
                            within = rise if rise > within else within
                            lead -= 1
                if lead == 0 and within + beyond > 2 * tolerance:
                    peak[col] = 1


@helper
def _valid_row(row: Array, valid: Array) -> int:
    count = int32(0)
    for col in range(valid.size):
        is_valid = row[col + 1] == row[col + 1]
        valid[col] = is_valid
        count = int32(count + is_valid)
    return count


@helper
def _move_disc(flags: Array, arcs: Array, change: Array, counts: Array) -> None:
    """Move the disc down a row: add the arc that enters it, take off the arc that leaves.

    ``arcs`` has rows of where an entering and a leaving cell lie in ``flags``. The change is at
    most the disc's width, so it is summed in single bytes, 32 to an instruction.
    """
    for col in range(change.size):
        change[col] = 0
    for arc in range(0, len(arcs), 3):
        in0, in1, in2 = flags[arcs[arc, 0] :], flags[arcs[arc + 1, 0] :], flags[arcs[arc + 2, 0] :]
        out0, out1 = flags[arcs[arc, 1] :], flags[arcs[arc + 1, 1] :]
        out2 = flags[arcs[arc + 2, 1] :]
        for col in range(change.size):
            change[col] += (in0[col] + in1[col] + in2[col]) - (out0[col] + out1[col] + out2[col])
    for col in range(change.size):
        counts[col] += change[col]


@helper
def _share_row(flagged: Array, valid: Array, slope: Array, share: Array) -> None:
    for col in range(share.size):
        per_cent = float32(100) * float32(flagged[col]) / float32(valid[col])
        share[col] = per_cent if slope[col] == slope[col] else NAN


@helper
def _fill(values: Array, value: Any) -> None:
    for index in range(values.size):
        values[index] = value


@kernel
def measures(
    padded: Array,
    x_scale: Array,
    y_scale: Array,
    reach: Array,
    tolerance: float,
    limit: Any,
    slope: Array,
    texture: Array,
    convexity: Array,
) -> None:
    """``limit`` is the tolerance in the type of the heights."""
    radius = reach.size // 2
    span = padded.shape[1] - 2
    # The last rows of flags, in a ring; each holds its peaks, convex cells and valid cells in turn.
    depth = 2 * radius + 2
    flags = np.zeros(depth * 3 * span, uint8)
    arcs = np.zeros(((reach.size + 2) // 3 * 3, 2), np.int64)
    change = np.zeros(3 * span - 2 * radius, np.int8)
    counts = np.zeros(3 * span - 2 * radius, np.int16)
    full_rows, empty_rows = 0, depth

    for row in range(padded.shape[0] - 2):
        above, middle, below = padded[row], padded[row + 1], padded[row + 2]
        start = row % depth * 3 * span
        peak, convex = flags[start : start + span], flags[start + span : start + 2 * span]
        valid = _valid_row(middle, flags[start + 2 * span : start + 3 * span])
        full_rows = full_rows + 1 if valid == span else 0
        empty_rows = empty_rows + 1 if valid == 0 else 0
        if valid:
            _peak_row(above, middle, below, limit, peak)
            if limit > 0:
                _settle_row(above, middle, below, tolerance, peak)
            _convex_row(above, middle, below, tolerance, convex)
        else:
            _fill(flags[start : start + 2 * span], uint8(0))

        # The disc slides in from above the block, where every flag is 0.
        centre = row - radius
        if empty_rows < depth:
            for offset in range(reach.size):
                arcs[offset, 0] = (centre + reach[offset]) % depth * 3 * span + offset
                arcs[offset, 1] = (centre - reach[offset] - 1) % depth * 3 * span + offset
            changing = change.size - span if full_rows >= depth else change.size
            _move_disc(flags, arcs, change[:changing], counts)

        out = centre - radius
        if out < 0:
            continue
        if empty_rows > radius:
            _fill(slope[out], NAN)
        else:
            above, middle, below = padded[centre], padded[centre + 1], padded[centre + 2]
            _horn_row(
                above[radius:], middle[radius:], below[radius:],
                x_scale[out], y_scale[out], slope[out],
            )  # fmt: skip
        _share_row(counts, counts[2 * span :], slope[out], texture[out])
        _share_row(counts[span:], counts[2 * span :], slope[out], convexity[out])


@kernel
def central_slope(padded: Array, x_scale: Array, y_scale: Array, slope: Array) -> None:
    for row in range(slope.shape[0]):
        above, middle, below, out = padded[row], padded[row + 1], padded[row + 2], slope[row]
        per_width, per_height = x_scale[row], y_scale[row]
        for col in range(out.size):
            centre = middle[col + 1]
            x = float32(_across(middle[col + 2], middle[col], centre)) * per_width
            y = float32(_across(above[col + 1], below[col + 1], centre)) * per_height
            out[col] = np.sqrt(x * x + y * y) if centre == centre else NAN

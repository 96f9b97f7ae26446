"""Slope, texture and convexity in one sweep down a block.

Each step works on rows that are still in the cache, in a loop without branches that takes no heed
of gaps. The few cells beside a gap are then put right one by one. Rows are sliced before a loop
and indexed by its counter alone, since Numba vectorises nothing that might have a negative index.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64, int32, uint8
from numpy.typing import NDArray

from vs30scale.kernels.cpu.elementary import NAN, atan_degrees
from vs30scale.kernels.jit import helper, kernel

Array = NDArray[Any]

# A cell's two flags share a byte, half each, so that one addition sums both. Half a byte holds
# what seven cells that enter the disc and seven that leave can change.
_PEAK, _CONVEX, _GROUP = 0x01, 0x10, 7


class Scratch(NamedTuple):
    """Working memory. Rows are as wide as the block with the disc's radius on either side."""

    #: The last rows, in a ring. Each holds its cells' flags, then a 1 for each that is valid.
    flags: Array
    #: Where in the ring the cells lie that enter and leave the disc, for each of its columns.
    arcs: Array
    #: The disc's sums of the low and of the high halves of a row of `flags`, and their change.
    counts: Array
    changes: Array
    #: Horn's differences to the east and to the north.
    rises: Array
    #: The lowest, middle and highest of each column of three heights; each window's median.
    ranked: Array

    @classmethod
    def for_block(cls, padded: Array, radius: int) -> "Scratch":
        span = padded.shape[1] - 2
        return cls(
            np.zeros((2 * radius + 2) * 2 * span, uint8),
            np.zeros((-(-(2 * radius + 1) // _GROUP), 2, _GROUP), np.int64),
            np.zeros((2, 2 * span), np.int16),
            np.zeros((2, 2 * span), np.int8),
            np.zeros((2, span), float32),
            np.zeros((4, span + 2), padded.dtype),
        )


@helper
def _least(a: Any, b: Any) -> Any:
    return a if a < b else b


@helper
def _most(a: Any, b: Any) -> Any:
    return a if a > b else b


@helper
def _middle(a: Any, b: Any, c: Any) -> Any:
    return _most(_least(a, b), _least(_most(a, b), c))


@helper
def _across(ahead: Any, behind: Any, centre: Any) -> Any:
    """``ahead - behind``, where a missing one mirrors the other and two missing ones are level."""
    both = ahead - behind
    half = ahead - centre if ahead == ahead else centre - behind
    one = half + half if half == half else centre - centre
    return both if both == both else one


@helper
def _horn(rising: Any, falling: Any, east: Any, north: Any) -> tuple[float32, float32]:
    """From the differences across the cell: along its two diagonals, its row and its column."""
    return (
        float32((rising + falling) + (east + east)),
        float32((rising - falling) + (north + north)),
    )


@helper
def _drop(centre: Any, neighbour: Any) -> float64:
    return float64(centre) - float64(neighbour if neighbour == neighbour else centre)


@helper
def _is_peak(above: Array, row: Array, below: Array, col: int, tolerance: float) -> bool:
    """A cell is off its window's median if most of the window lies to one side of it.

    If exactly half does, the median is midway between the nearest of either half.
    """
    for sign in (-1.0, 1.0):
        within, beyond, lead = 0.0, np.inf, 0
        for offset in range(col, col + 3):
            for height in (above[offset], row[offset], below[offset]):
                rise = sign * (float64(height) - row[col + 1])
                lead += (rise > tolerance) - (rise <= tolerance)
                beyond = rise if tolerance < rise < beyond else beyond
                within = rise if within < rise <= tolerance else within
        if lead > 0 or (lead == 0 and within + beyond > 2.0 * tolerance):
            return True
    return False


@helper
def _mend_row(
    above: Array, row: Array, below: Array, tolerance: float, flags: Array, rises: Array
) -> None:
    east, north = rises[0], rises[1]
    for col in range(flags.size):
        z = row[col + 1]
        if np.isnan(east[col] + north[col]) and z == z:
            east[col], north[col] = _horn(
                _across(above[col + 2], below[col], z),
                _across(below[col + 2], above[col], z),
                _across(row[col + 2], row[col], z),
                _across(above[col + 1], below[col + 1], z),
            )
            north_south = _drop(z, above[col + 1]) + _drop(z, below[col + 1])
            convex = north_south + (_drop(z, row[col]) + _drop(z, row[col + 2])) > tolerance
            flags[col] = _PEAK * _is_peak(above, row, below, col, tolerance) + _CONVEX * convex


@helper
def _horn_row(above: Array, row: Array, below: Array, rises: Array) -> int32:
    """Returns how many cells lie beside a gap. They get NaN, as a missing cell does."""
    east, north, beside_gap = rises[0], rises[1], int32(0)
    for col in range(east.size):
        z = row[col + 1]
        x, y = _horn(
            above[col + 2] - below[col],
            below[col + 2] - above[col],
            row[col + 2] - row[col],
            above[col + 1] - below[col + 1],
        )
        east[col], north[col] = x + float32(z - z), y
        beside_gap = int32(beside_gap + (np.isnan(x + y) & (z == z)))
    return beside_gap


@helper
def _flag_row(
    above: Array,
    row: Array,
    below: Array,
    tolerance: float,
    flags: Array,
    ranked: Array,
) -> None:
    low, mid, high, medians = ranked[0], ranked[1], ranked[2], ranked[3]
    for col in range(row.size):
        a, b, c = above[col], row[col], below[col]
        low[col], mid[col] = _least(_least(a, b), c), _middle(a, b, c)
        high[col] = _most(_most(a, b), c)
    for col in range(flags.size):
        medians[col] = _middle(
            _most(_most(low[col], low[col + 1]), low[col + 2]),
            _middle(mid[col], mid[col + 1], mid[col + 2]),
            _least(_least(high[col], high[col + 1]), high[col + 2]),
        )
    for col in range(flags.size):
        # In float64 the differences of float32 heights are exact, so a plane stays a tie.
        z = float64(row[col + 1])
        north_south = (z - above[col + 1]) + (z - below[col + 1])
        convex = north_south + ((z - row[col]) + (z - row[col + 2])) > tolerance
        flags[col] = _PEAK * (abs(z - medians[col]) > tolerance) + _CONVEX * convex


@helper
def _valid_row(row: Array, flags: Array, valid: Array) -> int32:
    count = int32(0)
    for col in range(valid.size):
        is_valid = row[col + 1] == row[col + 1]
        flags[col], valid[col] = 0, is_valid
        count = int32(count + is_valid)
    return count


@helper
def _move_disc(flags: Array, arcs: Array, changes: Array, counts: Array, cells: int) -> None:
    """Move the disc down a row: add the arc that enters it, take off the arc that leaves."""
    low, high = changes[0], changes[1]
    for group in range(len(arcs)):
        at, to = arcs[group, 0], arcs[group, 1]
        a, b, c, d = flags[at[0] :], flags[at[1] :], flags[at[2] :], flags[at[3] :]
        e, f, g = flags[at[4] :], flags[at[5] :], flags[at[6] :]
        p, q, r, s = flags[to[0] :], flags[to[1] :], flags[to[2] :], flags[to[3] :]
        t, u, v = flags[to[4] :], flags[to[5] :], flags[to[6] :]
        for col in range(cells):
            entering = a[col] + b[col] + c[col] + d[col] + e[col] + f[col] + g[col]
            leaving = p[col] + q[col] + r[col] + s[col] + t[col] + u[col] + v[col]
            halves = uint8(uint8(entering - leaving) + _GROUP * (_PEAK + _CONVEX))
            low[col] += (halves & 15) - _GROUP
            high[col] += (halves >> 4) - _GROUP
    for half in range(2):
        count, change = counts[half], changes[half]
        for col in range(cells):
            count[col] += change[col]
            change[col] = 0


@helper
def _slope_row(east: Array, north: Array, x_scale: float32, y_scale: float32, slope: Array) -> None:
    for col in range(slope.size):
        x, y = east[col] * x_scale, north[col] * y_scale
        east[col] = np.sqrt(x * x + y * y)
    for col in range(slope.size):
        slope[col] = atan_degrees(east[col])


@helper
def _share_row(flagged: Array, valid: Array, slope: Array, share: Array) -> None:
    for col in range(share.size):
        per_cent = float32(100) * float32(flagged[col]) / float32(valid[col])
        share[col] = per_cent if slope[col] == slope[col] else NAN


@kernel
def measures(
    padded: Array,
    x_scale: Array,
    y_scale: Array,
    reach: Array,
    tolerance: float,
    scratch: Scratch,
    slope: Array,
    texture: Array,
    convexity: Array,
) -> None:
    ring, arcs, counts, changes, rises, ranked = scratch
    radius, span = reach.size // 2, padded.shape[1] - 2
    depth = 2 * radius + 2
    full_rows, empty_rows = 0, depth

    for row in range(padded.shape[0] - 2):
        above, middle, below = padded[row], padded[row + 1], padded[row + 2]
        start = row % depth * 2 * span
        flags = ring[start : start + span]
        valid = _valid_row(middle, flags, ring[start + span : start + 2 * span])
        full_rows = full_rows + 1 if valid == span else 0
        empty_rows = empty_rows + 1 if valid == 0 else 0
        if valid:
            _flag_row(above, middle, below, tolerance, flags, ranked)
            if _horn_row(above, middle, below, rises):
                _mend_row(above, middle, below, tolerance, flags, rises)

        centre = row - radius
        if 0 <= centre < len(slope):
            slopes = slope[centre]
            if valid:
                east, north = rises[0][radius:], rises[1][radius:]
                _slope_row(east, north, x_scale[centre], y_scale[centre], slopes)
            else:
                for col in range(slopes.size):
                    slopes[col] = NAN

        # The disc slides in from above the block, where every flag is 0.
        if empty_rows < depth:
            for col in range(reach.size):
                arc = arcs[col // _GROUP]
                arc[0, col % _GROUP] = (centre + reach[col]) % depth * 2 * span + col
                arc[1, col % _GROUP] = (centre - reach[col] - 1) % depth * 2 * span + col
            # Among rows without a gap, the count of valid cells stays as it is.
            changing = span if full_rows >= depth else 2 * span
            _move_disc(ring, arcs, changes, counts, changing - 2 * radius)

        done = centre - radius
        if done >= 0:
            _share_row(counts[0], counts[0][span:], slope[done], texture[done])
            _share_row(counts[1], counts[0][span:], slope[done], convexity[done])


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

"""The layout of the slope histogram, which every back end fills with the same integers.

A slope's bin is the exponent and the first mantissa bits of its float32, so a bin is at most
0.025 % wide. Each bin is a row of four sums: of 1, of the mantissa bits left over (which makes the
sum of slopes exact), and of texture and convexity in fixed point. Those two are rounded up, so
that the mean of equal values is never below them.
"""

LEFT_OVER_BITS = 11
BINS_PER_OCTAVE = 1 << (23 - LEFT_OVER_BITS)
#: Slopes under 2**LOWEST_EXPONENT degrees count as 0, in bin 0. The last octave holds 90°.
LOWEST_EXPONENT = -20
BIN_COUNT = 1 + (7 - LOWEST_EXPONENT) * BINS_PER_OCTAVE
#: The float32 bits of a slope, less their left-over bits, less this, are its bin.
BIN_OFFSET = (127 + LOWEST_EXPONENT) * BINS_PER_OCTAVE - 1
#: Units in one per cent. A bin's int64 sums then have room for 8e10 cells.
PER_CENT_SCALE = 1 << 20

# The few slopes of flat terrain in whole metres come in tight clusters, which a threshold can cut.
_MOST_BINS_SPLIT = 4096
_MOST_PARTS = 1 << 17


def split_bits(occupied_bins: int) -> int:
    """By how many more mantissa bits the bins are split, if only this many of them hold a cell.

    It never rises with more cells, so the parts of a DEM are always as fine as their sum needs.
    """
    if not 0 < occupied_bins <= _MOST_BINS_SPLIT:
        return 0
    return min((_MOST_PARTS // occupied_bins).bit_length() - 1, LEFT_OVER_BITS)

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

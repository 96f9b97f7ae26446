// Put in front of every .cu file by launch.py, which also defines the capitalised constants.
// The functions mirror cpu/elementary.py operation for operation: with --fmad=false they give its
// bits, which the math library's would not.

typedef long long index_t;
typedef unsigned long long sum_t;
typedef unsigned char byte;

#define NOT_A_NUMBER __int_as_float(0x7fc00000)

// What is noted of each cell for the disc to count.
enum { PEAK_BIT, CONVEX_BIT, VALID_BIT, FLAG_BITS };

// Neighbouring threads take neighbouring cells, however few blocks were launched.
#define FOR_EACH_CELL(cell, cells)                                                   \
    for (index_t cell = (index_t)blockIdx.x * blockDim.x + threadIdx.x; cell < (cells); \
         cell += (index_t)gridDim.x * blockDim.x)

struct Corner {
    index_t row, col;
};

// Tiles are numbered along one axis of the launch, since the other axes end at 65,535.
__device__ inline Corner tile_corner(index_t width, int tile_height) {
    const index_t across = (width + TILE_WIDTH - 1) / TILE_WIDTH;
    return {blockIdx.x / across * tile_height, blockIdx.x % across * TILE_WIDTH};
}

__device__ inline float clip(float value, float low, float high) {
    value = value < low ? low : value;
    return value > high ? high : value;
}

__device__ inline float atan_degrees(float tangent) {
    const bool steep = tangent > 1.0f;
    const float t = steep ? 1.0f / tangent : tangent;
    const float t2 = t * t, t4 = t2 * t2;
    const float low = (57.295773f - 19.097721f * t2) + (11.440227f - 8.023294f * t2) * t4;
    const float high = (5.6544433f - 3.3706965f * t2) + (1.3625233f - 0.26125684f * t2) * t4;
    const float angle = t * (low + high * (t4 * t4));
    return steep ? 90.0f - angle : angle;
}

__device__ inline float series_log(float value) {
    const unsigned bits = __float_as_uint(value);
    const int exponent = (int)(bits - 0x3f3504f3u) >> 23;
    const float mantissa = __uint_as_float(bits - ((unsigned)exponent << 23));
    const float s = (mantissa - 1.0f) / (mantissa + 1.0f), s2 = s * s;
    const float series = (2.0f + 2.0f / 3 * s2) + (0.4f + 2.0f / 7 * s2) * (s2 * s2);
    return value == value ? (float)exponent * 0.6931472f + s * series : value;
}

__device__ inline float series_exp(float value) {
    value = clip(value, -87.0f, 87.0f);
    const float shifted = value * 1.442695f + 12582912.0f;
    const float power = shifted - 12582912.0f;
    const float r = (value - power * 0.693359375f) + power * 2.1219444e-4f, r2 = r * r;
    const float low = 0.5f + 1.0f / 6 * r;
    const float high = (1.0f / 24 + 1.0f / 120 * r) + 1.0f / 720 * r2;
    const float series = 1.0f + (r + (low + high * r2) * r2);
    return series * __uint_as_float((__float_as_uint(shifted) + 127u) << 23);
}

__device__ inline float round_for_storage(float value) {
    const unsigned bits = __float_as_uint(value);
    const float result = __uint_as_float((bits + 0x3ffu + ((bits >> 11) & 1u)) & ~0x7ffu);
    return value == value ? result : NOT_A_NUMBER;
}

// Texture and convexity from the flags. Compiled once for each RADIUS.

enum { ROWS = DISC_TILE_HEIGHT + 2 * RADIUS, COLS = TILE_WIDTH + 2 * RADIUS };
static_assert(COLS < 256, "the count along a row must fit a byte");

extern "C" __global__ void disc_shares(
    const byte* flags, const int* reach, index_t height, index_t width, float* texture,
    float* convexity) {
    // For each kind of flag, how many cells of the row have it left of each column.
    __shared__ byte before[FLAG_BITS][ROWS][COLS + 1];
    const index_t flag_rows = height + 2 * RADIUS, flag_cols = width + 2 * RADIUS;
    const Corner corner = tile_corner(width, DISC_TILE_HEIGHT);

    for (int y = threadIdx.y; y < ROWS; y += blockDim.y) {
        for (int x = threadIdx.x; x < COLS; x += blockDim.x) {
            const index_t row = corner.row + y, col = corner.col + x;
            const byte found = row < flag_rows && col < flag_cols ? flags[row * flag_cols + col] : 0;
            for (int bit = 0; bit < FLAG_BITS; ++bit) before[bit][y][x + 1] = found >> bit & 1;
        }
    }
    __syncthreads();

    const int thread = threadIdx.y * blockDim.x + threadIdx.x, threads = blockDim.x * blockDim.y;
    for (int line = thread; line < FLAG_BITS * ROWS; line += threads) {
        byte* counts = before[line / ROWS][line % ROWS];
        counts[0] = 0;
        for (int x = 0; x < COLS; ++x) counts[x + 1] += counts[x];
    }
    __syncthreads();

    const int x = threadIdx.x + RADIUS;
    const index_t col = corner.col + threadIdx.x;
    for (int y = threadIdx.y; y < DISC_TILE_HEIGHT; y += blockDim.y) {
        const index_t row = corner.row + y;
        if (row >= height || col >= width) break;
        int count[FLAG_BITS] = {};
#pragma unroll 3
        for (int down = 0; down <= 2 * RADIUS; ++down) {
            const int first = x - reach[down], end = x + reach[down] + 1;
            for (int bit = 0; bit < FLAG_BITS; ++bit) {
                count[bit] += before[bit][y + down][end] - before[bit][y + down][first];
            }
        }
        const byte* valid_before = before[VALID_BIT][y + RADIUS];
        const float valid =
            valid_before[x + 1] > valid_before[x] ? (float)count[VALID_BIT] : NOT_A_NUMBER;
        texture[row * width + col] = 100.0f * (float)count[PEAK_BIT] / valid;
        convexity[row * width + col] = 100.0f * (float)count[CONVEX_BIT] / valid;
    }
}

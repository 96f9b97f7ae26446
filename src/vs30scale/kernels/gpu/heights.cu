// Kernels that read heights. Compiled once for each HEIGHT: float and double.

typedef HEIGHT height_t;

// ahead - behind, where a missing one mirrors the other and two missing ones are level.
__device__ inline height_t across(height_t ahead, height_t behind, height_t centre) {
    const height_t both = ahead - behind;
    const height_t half = ahead == ahead ? ahead - centre : centre - behind;
    return both == both ? both : half == half ? half + half : (height_t)0;
}

__device__ inline float steepness(height_t east, height_t north, float x_scale, float y_scale) {
    const float x = (float)east * x_scale, y = (float)north * y_scale;
    return sqrtf(x * x + y * y);
}

// In double the differences of float heights are exact, so a plane stays a tie.
__device__ inline double drop(height_t centre, height_t neighbour) {
    return neighbour == neighbour ? (double)centre - (double)neighbour : 0.0;
}

// Whether the window's median is more than the limit above (sign 1) or below (-1) its centre. It
// is if most of the window is. If exactly half is, it lies midway between the two halves.
__device__ inline bool median_beyond(const height_t (&z)[3][3], double sign, double limit) {
    double within = 0, beyond = __int_as_float(0x7f800000);
    int lead = 0;
    for (int row = 0; row < 3; ++row) {
        for (int col = 0; col < 3; ++col) {
            const double rise = sign * ((double)z[row][col] - (double)z[1][1]);
            lead += (rise > limit) - (rise <= limit);
            if (rise > limit && rise < beyond) beyond = rise;
            if (rise <= limit && rise > within) within = rise;
        }
    }
    return lead > 0 || (lead == 0 && within + beyond > 2.0 * limit);
}

// Flags for every cell that a disc reaches, and slopes for those of the block itself.
extern "C" __global__ void slope_and_flags(
    const height_t* padded, const float* x_scale, const float* y_scale, double tolerance,
    int radius, index_t height, index_t width, byte* flags, float* slope) {
    __shared__ height_t tile[WINDOW_TILE_HEIGHT + 2][TILE_WIDTH + 2];
    const index_t flag_rows = height + 2 * radius, flag_cols = width + 2 * radius;
    const Corner corner = tile_corner(flag_cols, WINDOW_TILE_HEIGHT);

    for (int y = threadIdx.y; y < WINDOW_TILE_HEIGHT + 2; y += blockDim.y) {
        for (int x = threadIdx.x; x < TILE_WIDTH + 2; x += blockDim.x) {
            const index_t row = corner.row + y, col = corner.col + x;
            const bool inside = row < flag_rows + 2 && col < flag_cols + 2;
            tile[y][x] = inside ? padded[row * (flag_cols + 2) + col] : (height_t)NOT_A_NUMBER;
        }
    }
    __syncthreads();

    const index_t col = corner.col + threadIdx.x;
    for (int y = threadIdx.y; y < WINDOW_TILE_HEIGHT; y += blockDim.y) {
        const index_t row = corner.row + y;
        if (row >= flag_rows || col >= flag_cols) break;
        height_t z[3][3];
        for (int down = 0; down < 3; ++down) {
            for (int right = 0; right < 3; ++right) {
                z[down][right] = tile[y + down][threadIdx.x + right];
            }
        }
        const height_t centre = z[1][1];
        const bool valid = centre == centre;
        const bool peak = median_beyond(z, 1, tolerance) || median_beyond(z, -1, tolerance);
        const double laplacian = (drop(centre, z[0][1]) + drop(centre, z[2][1])) +
                                 (drop(centre, z[1][0]) + drop(centre, z[1][2]));
        const int found = peak << PEAK_BIT | (laplacian > tolerance) << CONVEX_BIT | 1 << VALID_BIT;
        flags[row * flag_cols + col] = valid ? found : 0;

        const index_t inner_row = row - radius, inner_col = col - radius;
        if (inner_row < 0 || inner_row >= height || inner_col < 0 || inner_col >= width) continue;
        const height_t rising = across(z[0][2], z[2][0], centre);
        const height_t falling = across(z[2][2], z[0][0], centre);
        const height_t east = across(z[1][2], z[1][0], centre);
        const height_t north = across(z[0][1], z[2][1], centre);
        const float tangent =
            steepness((rising + falling) + (east + east), (rising - falling) + (north + north),
                      x_scale[inner_row], y_scale[inner_row]);
        slope[inner_row * width + inner_col] = valid ? atan_degrees(tangent) : NOT_A_NUMBER;
    }
}

extern "C" __global__ void central_slope(
    const height_t* padded, const float* x_scale, const float* y_scale, index_t width,
    float* slope, index_t cells) {
    FOR_EACH_CELL(cell, cells) {
        const index_t row = cell / width, pitch = width + 2;
        const height_t* z = padded + (row + 1) * pitch + cell % width + 1;
        const height_t east = across(z[1], z[-1], *z), north = across(z[-pitch], z[pitch], *z);
        slope[cell] = *z == *z ? steepness(east, north, x_scale[row], y_scale[row]) : NOT_A_NUMBER;
    }
}

extern "C" __global__ void inner(
    const height_t* padded, index_t halo, index_t width, float* heights, index_t cells) {
    FOR_EACH_CELL(cell, cells) {
        const index_t row = cell / width + halo, col = cell % width + halo;
        heights[cell] = (float)padded[row * (width + 2 * halo) + col];
    }
}

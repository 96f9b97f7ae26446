// The site field, by the formula in site_field.py: one block of threads paints one patch.

extern "C" __global__ void paint_patches(
    const int* squares, const float* values, const float* basis, index_t height, index_t width,
    float* field) {
    __shared__ float lines[LARGEST_PATCH][ORDER];
    const index_t patch = blockIdx.x, top = squares[3 * patch], left = squares[3 * patch + 1];
    const int side = squares[3 * patch + 2];
    const float *nodes = values + patch * ORDER * ORDER, *weights = basis + side * ORDER;

    const int thread = threadIdx.y * blockDim.x + threadIdx.x, threads = blockDim.x * blockDim.y;
    for (int entry = thread; entry < side * ORDER; entry += threads) {
        const int y = entry / ORDER, j = entry % ORDER;
        float sum = weights[y * ORDER] * nodes[j];
        for (int i = 1; i < ORDER; ++i) sum += weights[y * ORDER + i] * nodes[i * ORDER + j];
        lines[y][j] = sum;
    }
    __syncthreads();

    for (int x = threadIdx.x; x < side; x += blockDim.x) {
        if (left + x < 0 || left + x >= width) continue;
        float column[ORDER];
        for (int j = 0; j < ORDER; ++j) column[j] = weights[x * ORDER + j];
        for (int y = threadIdx.y; y < side; y += blockDim.y) {
            if (top + y < 0 || top + y >= height) continue;
            float sum = lines[y][0] * column[0];
            for (int j = 1; j < ORDER; ++j) sum += lines[y][j] * column[j];
            field[(top + y) * width + left + x] = sum;
        }
    }
}

// Enough of CUDA for g++ to build our kernels into a program that makes one launch.
//
// Usage: PROGRAM KERNEL BLOCKS THREADS_X THREADS_Y. Standard input holds each argument as its size
// (8 bytes) and its bytes; the arrays that the kernel may change come back on standard output.
// Every array is allocated at its exact size, so that a sanitizer sees any step beyond it.
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define __global__
#define __device__
// Blocks run one after another, so one copy serves them all.
#ifdef __SANITIZE_ADDRESS__
#define __shared__ static
#else
#define __shared__ static __attribute__((section("cuda_shared")))
#endif
extern char __start_cuda_shared[] __attribute__((weak)), __stop_cuda_shared[] __attribute__((weak));

struct dim3 {
    unsigned x, y, z;
};
static thread_local dim3 threadIdx, blockIdx;
static dim3 blockDim, gridDim;

template <class To, class From> To same_bits(From value) {
    To result;
    memcpy(&result, &value, sizeof result);
    return result;
}
inline int __float_as_int(float value) { return same_bits<int>(value); }
inline unsigned __float_as_uint(float value) { return same_bits<unsigned>(value); }
inline float __int_as_float(int bits) { return same_bits<float>(bits); }
inline float __uint_as_float(unsigned bits) { return same_bits<float>(bits); }

inline unsigned long long atomicAdd(unsigned long long* target, unsigned long long value) {
    return __atomic_fetch_add(target, value, __ATOMIC_RELAXED);
}

namespace emulation {

// A kernel with barriers gets a thread for each of a block's. One without shares a few.
const unsigned FEW_THREADS = 4;
static bool with_barriers;
// Used in turn. With one, the thread sanitizer takes a thread that is slow to leave it to have seen
// all that a fast one did before its next wait, and misses races.
static pthread_barrier_t barriers_in_turn[2];
static thread_local long waits;
static long last_exit = -1;
static void (*run_kernel)();
static char* arguments[32];
static size_t sizes[32];

inline void fail(const char* message) {
    fprintf(stderr, "%s\n", message);
    _Exit(3);
}

inline void wait() {
    pthread_barrier_wait(&barriers_in_turn[waits++ % 2]);
}

inline void* work(void* number) {
#ifdef __SSE__
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);  // CuPy compiles with -ftz=true.
#endif
    const unsigned first = (size_t)number, threads = blockDim.x * blockDim.y;
    for (unsigned block = 0; block < gridDim.x; ++block) {
        blockIdx = {block, 0, 0};
        if (with_barriers) {
            // Shared memory starts as rubbish, not as the last block left it.
            const size_t shared = __stop_cuda_shared - __start_cuda_shared;
            if (first == 0 && shared) memset(__start_cuda_shared, 0xa5, shared);
            wait();
        }
        for (unsigned thread = first; thread < threads; thread += with_barriers ? threads : FEW_THREADS) {
            threadIdx = {thread % blockDim.x, thread / blockDim.x, 0};
            run_kernel();
        }
        if (with_barriers) {
            __atomic_store_n(&last_exit, waits, __ATOMIC_RELAXED);
            wait();
        }
    }
    return nullptr;
}

inline int main(int count, char** words, void (*const kernels[])(), const char* const changes[],
                const bool barriers[]) {
    if (count != 5) fail("usage: PROGRAM KERNEL BLOCKS THREADS_X THREADS_Y");
    const int kernel = atoi(words[1]);
    run_kernel = kernels[kernel], with_barriers = barriers[kernel];
    gridDim = {(unsigned)atoi(words[2]), 1, 1};
    blockDim = {(unsigned)atoi(words[3]), (unsigned)atoi(words[4]), 1};
    int given = 0;
    for (; fread(&sizes[given], 8, 1, stdin); ++given) {
        arguments[given] = (char*)malloc(sizes[given]);
        if (fread(arguments[given], 1, sizes[given], stdin) != sizes[given]) fail("short input");
    }

    const unsigned threads = with_barriers ? blockDim.x * blockDim.y : FEW_THREADS;
    static pthread_t started[1024];
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, 1 << 17);
    for (auto& barrier : barriers_in_turn) pthread_barrier_init(&barrier, nullptr, threads);
    for (size_t thread = 0; thread < threads; ++thread) {
        if (pthread_create(&started[thread], &small_stack, work, (void*)thread)) fail("no thread");
    }
    for (unsigned thread = 0; thread < threads; ++thread) pthread_join(started[thread], nullptr);

    for (int index = 0; index < given; ++index) {
        if (changes[kernel][index] == '1') fwrite(arguments[index], 1, sizes[index], stdout);
    }
    return 0;
}

}  // namespace emulation

inline void __syncthreads() {
    using namespace emulation;
    if (!with_barriers) fail("a barrier in a kernel that was taken to have none");
    wait();
    if (__atomic_load_n(&last_exit, __ATOMIC_RELAXED) == waits - 1) {
        fail("a thread left the kernel while others waited at a barrier");
    }
}

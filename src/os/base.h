/* The small vocabulary that every layer shares. */
#ifndef MDN_OS_BASE_H
#define MDN_OS_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define mdn_likely(condition) __builtin_expect(!!(condition), 1)
#define mdn_unlikely(condition) __builtin_expect(!!(condition), 0)
#define MDN_FAST static inline __attribute__((always_inline))
#define MDN_SLOW __attribute__((noinline))
#define MDN_HIDDEN __attribute__((visibility("hidden")))
#define MDN_COUNT(array) (sizeof(array) / sizeof *(array))

#ifdef MIDDEN_PLUGIN
#define MDN_THREAD_LOCAL __thread
#else
#define MDN_THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))
#endif

/* For plain fields that another thread reads or writes without a lock. */
#define mdn_load(place) __atomic_load_n(place, __ATOMIC_RELAXED)
#define mdn_store(place, value) __atomic_store_n(place, value, __ATOMIC_RELAXED)
#define mdn_load_acquire(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#define mdn_store_release(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)

/* mdn_load for the hottest paths. GCC will not fold an atomic load into the instruction that uses
   it, so this is a plain one; its value must be used just once. */
#ifdef __SANITIZE_THREAD__
#define mdn_load_once(place) mdn_load_acquire(place)
#else
#define mdn_load_once(place) (*(place))
#endif

/* Makes the compiler keep a value as it is, instead of working it out again at each use. */
#define mdn_keep(variable) __asm__("" : "+r"(variable))

/* Orders this thread's accesses as its own signal handlers see them. Costs nothing. */
#define mdn_compiler_fence() __atomic_signal_fence(__ATOMIC_SEQ_CST)

/* For a file with cleanup attributes, which also run when an exception passes. A program that
   throws has the unwinder loaded already, and one that does not should not have to load it. */
#define MDN_UNWINDER_IS_OPTIONAL __asm__(".weak __gcc_personality_v0, _Unwind_Resume")

/* Checks for our own bugs, in MIDDEN_ASSERTS builds. Callers' mistakes go to mdn_fatal. */
#define mdn_assert(condition)                                                                      \
    ((void)(!MDN_ASSERTS || (condition) || (mdn_assert_failed(#condition, __FILE__, __LINE__), 0)))
_Noreturn void mdn_assert_failed(const char *condition, const char *file, int line);

#define MDN_KIB ((size_t)1 << 10)
#define MDN_MIB ((size_t)1 << 20)
#define MDN_GIB ((size_t)1 << 30)
#define MDN_NS_PER_MS UINT64_C(1000000)
#define MDN_NS_PER_SECOND UINT64_C(1000000000)
#define MDN_CACHE_LINE_BYTES 64

struct mdn_range {
    uintptr_t start, end;
};

static inline bool mdn_range_holds(struct mdn_range range, uintptr_t address)
{
    return address - range.start < range.end - range.start;
}

static inline size_t mdn_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t mdn_max(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* a - b, or 0 if b is larger. */
static inline size_t mdn_excess(size_t a, size_t b)
{
    return a > b ? a - b : 0;
}

static inline uintptr_t mdn_align_down(uintptr_t value, size_t power_of_two)
{
    return value & ~(power_of_two - 1);
}

static inline uintptr_t mdn_align_up(uintptr_t value, size_t power_of_two)
{
    return mdn_align_down(value + power_of_two - 1, power_of_two);
}

/* Rounded down; value is not 0. */
static inline unsigned mdn_log2(uint64_t value)
{
    return 63U - (unsigned)__builtin_clzll(value);
}

static inline unsigned mdn_lowest_bit(uint64_t bits)
{
    return (unsigned)__builtin_ctzll(bits);
}

/* SplitMix64's last step: each bit of the result depends on all of these. */
static inline uint64_t mdn_scramble(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

#endif

/* See filter.h. */
#ifndef MDN_OS_FILTER_X86_64_H
#define MDN_OS_FILTER_X86_64_H

#include <cpuid.h>
#include <immintrin.h>

#include "os/base.h"

#define MDN_AVX2 __attribute__((target("avx2,bmi2,popcnt")))
#define MDN_AVX512 __attribute__((target("avx512f,avx512vl,bmi2,popcnt")))

/* The registers that the kernel must save, as bits of XCR0. */
enum { MDN_SAVES_AVX = 0x06, MDN_SAVES_AVX512 = 0xe6 };

/* __builtin_cpu_supports would ask as every process starts, and in a virtual machine each question
   is a trap. `features` are bits of leaf 7's EBX. */
static inline bool mdn_cpu_has(unsigned features, unsigned saved)
{
    const unsigned basics = bit_OSXSAVE | bit_AVX | bit_POPCNT;
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || (ecx & basics) != basics ||
        !__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) || (ebx & features) != features)
        return false;
    __asm__ volatile("xgetbv" : "=a"(eax), "=d"(edx) : "c"(0));
    return (eax & saved) == saved;
}

#define MDN_VECTOR_FILTERS(X)                                                                      \
    X(avx512, MDN_AVX512, mdn_cpu_has(bit_AVX512F | bit_AVX512VL | bit_BMI2, MDN_SAVES_AVX512))    \
    X(avx2, MDN_AVX2, mdn_cpu_has(bit_AVX2 | bit_BMI2, MDN_SAVES_AVX))

/* AVX2 compares only signed numbers, so both sides are moved by 2^63. */
MDN_AVX2 MDN_FAST __m256i mdn_filter_inside(__m256i words, uintptr_t start, size_t bytes)
{
    const uint64_t sign = UINT64_C(1) << 63;
    __m256i offsets = _mm256_sub_epi64(words, _mm256_set1_epi64x((long long)(start + sign)));
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x((long long)(bytes + sign)), offsets);
}

MDN_AVX2 MDN_FAST uintptr_t *mdn_filter_four(uintptr_t *out, __m256i words, struct mdn_sieve sieve)
{
#define W(n) (2 * (n) + ((uint64_t)(2 * (n) + 1) << 32))
    /* For each set of words, the shuffle of their halves that brings them to the front. */
    static const _Alignas(32) uint64_t packing[16][4] = {
        {0},
        {W(0)},
        {W(1)},
        {W(0), W(1)},
        {W(2)},
        {W(0), W(2)},
        {W(1), W(2)},
        {W(0), W(1), W(2)},
        {W(3)},
        {W(0), W(3)},
        {W(1), W(3)},
        {W(0), W(1), W(3)},
        {W(2), W(3)},
        {W(0), W(2), W(3)},
        {W(1), W(2), W(3)},
        {W(0), W(1), W(2), W(3)},
    };
#undef W
    if (sieve.has_tags)
        words = _mm256_and_si256(words, _mm256_set1_epi64x((long long)sieve.address_mask));
    __m256i inside = mdn_filter_inside(words, sieve.base, sieve.bytes);
    if (sieve.has_hole)
        inside =
            _mm256_andnot_si256(mdn_filter_inside(words, sieve.hole, sieve.hole_bytes), inside);
    size_t chosen = (unsigned)_mm256_movemask_pd(_mm256_castsi256_pd(inside));
    __m256i shuffle = _mm256_load_si256((const __m256i *)packing[chosen]);
    _mm256_storeu_si256((__m256i *)out, _mm256_permutevar8x32_epi32(words, shuffle));
    return out + __builtin_popcountll(chosen);
}

MDN_AVX2 MDN_FAST uintptr_t *mdn_filter_avx2(uintptr_t *out, uintptr_t from, size_t bytes,
                                             struct mdn_sieve sieve)
{
    static const _Alignas(32)
        int64_t first_words[5][4] = {{0}, {-1}, {-1, -1}, {-1, -1, -1}, {-1, -1, -1, -1}};
    for (; bytes > 32; from += 32, bytes -= 32)
        out = mdn_filter_four(out, _mm256_loadu_si256((const __m256i *)from), sieve);
    __m256i mask = _mm256_load_si256((const __m256i *)((const char *)first_words + 4 * bytes));
    return mdn_filter_four(out, _mm256_maskload_epi64((const long long *)from, mask), sieve);
}

MDN_AVX512 MDN_FAST __mmask8 mdn_filter_inside_mask(__m256i words, uintptr_t start, size_t bytes)
{
    __m256i offsets = _mm256_sub_epi64(words, _mm256_set1_epi64x((long long)start));
    return _mm256_cmplt_epu64_mask(offsets, _mm256_set1_epi64x((long long)bytes));
}

/* On 256-bit vectors: most cells are no longer, and wider ones slow some CPUs' clocks. */
MDN_AVX512 MDN_FAST uintptr_t *mdn_filter_masked(uintptr_t *out, uintptr_t from, __mmask8 present,
                                                 struct mdn_sieve sieve)
{
    __m256i words = _mm256_maskz_loadu_epi64(present, (const void *)from);
    if (sieve.has_tags)
        words = _mm256_and_si256(words, _mm256_set1_epi64x((long long)sieve.address_mask));
    __mmask8 chosen = mdn_filter_inside_mask(words, sieve.base, sieve.bytes);
    if (sieve.has_hole)
        chosen &= (__mmask8)~mdn_filter_inside_mask(words, sieve.hole, sieve.hole_bytes);
    _mm256_storeu_si256((__m256i *)out, _mm256_maskz_compress_epi64(chosen, words));
    return out + __builtin_popcountll(chosen);
}

MDN_AVX512 MDN_FAST uintptr_t *mdn_filter_avx512(uintptr_t *out, uintptr_t from, size_t bytes,
                                                 struct mdn_sieve sieve)
{
    for (; bytes > 32; from += 32, bytes -= 32)
        out = mdn_filter_masked(out, from, 0xf, sieve);
    return mdn_filter_masked(out, from, (__mmask8)((1U << bytes / 8) - 1), sieve);
}

#endif

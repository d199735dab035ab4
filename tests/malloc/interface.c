/* The edge cases of glibc's allocation functions. */
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "support/support.h"

enum { MARKER = 4242 };

static const size_t sizes[] = {1,    8,     16,    17,     100,     592,     1024,    4096,
                               4368, 20000, 65536, 200000, 1 * MIB, 5 * MIB, 40 * MIB};

static const size_t impossible_sizes[] = {SIZE_MAX,        SIZE_MAX - 1,       SIZE_MAX - 15,
                                          SIZE_MAX - 4096, SIZE_MAX - 4 * MIB, SIZE_MAX / 2 + 1,
                                          SIZE_MAX / 2,    (size_t)1 << 62,    (size_t)1 << 57};

#define assert_fails_with(call, error)                                                             \
    do {                                                                                           \
        errno = 0;                                                                                 \
        assert_null(call);                                                                         \
        assert_int_equal(errno, error);                                                            \
    } while (0)

static void zero_sizes_give_distinct_blocks(void **state)
{
    void *blocks[] = {malloc(0),
                      malloc(0),
                      calloc(0, 8),
                      calloc(8, 0),
                      realloc(NULL, 0),
                      memalign(64, 0),
                      aligned_alloc(64, 0),
                      valloc(0),
                      pvalloc(0),
                      memalign(MIB, 0),
                      reallocarray(NULL, 0, 0),
                      NULL};
    assert_int_equal(posix_memalign(&blocks[COUNT(blocks) - 1], 32, 0), 0);
    for (size_t i = 0; i < COUNT(blocks); i++) {
        assert_non_null(blocks[i]);
        for (size_t j = 0; j < i; j++)
            assert_ptr_not_equal(blocks[i], blocks[j]);
    }
    for (size_t i = 0; i < COUNT(blocks); i++)
        free(blocks[i]);
}

static void null_is_accepted(void **state)
{
    errno = MARKER;
    free(NULL);
    assert_int_equal(malloc_usable_size(NULL), 0);
    assert_int_equal(errno, MARKER);
}

static void realloc_to_zero_frees(void **state)
{
    size_t before = mallinfo2().uordblks;
    for (int i = 0; i < 1000; i++) {
        void *first = malloc(10000), *second = malloc(10000);
        errno = MARKER;
        assert_null(realloc(first, 0));
        assert_null(reallocarray(second, 0, 8));
        assert_int_equal(errno, MARKER);
    }
    require_at_most(mallinfo2().uordblks, before + MIB);
}

static void every_usable_byte_belongs_to_the_block(void **state)
{
    for (size_t size = 0; size < 3 * MIB; size += 1 + size / 40) {
        void *blocks[3];
        for (size_t i = 0; i < COUNT(blocks); i++) {
            blocks[i] = malloc(size);
            assert_int_equal((uintptr_t)blocks[i] % 16, 0);
            require_at_least(malloc_usable_size(blocks[i]), size);
            pattern_fill(blocks[i], malloc_usable_size(blocks[i]), i);
        }
        for (size_t i = 0; i < COUNT(blocks); i++) {
            assert_true(pattern_holds(blocks[i], malloc_usable_size(blocks[i]), i));
            free(blocks[i]);
        }
    }
}

static void size_classes_are_fine(void **state)
{
    for (size_t size = 1; size <= 64 * KIB; size += 7) {
        void *block = malloc(size);
        require_at_most(malloc_usable_size(block), size + size / 7 + 32);
        free(block);
    }
}

static void realloc_keeps_every_usable_byte(void **state)
{
    for (size_t from = 0; sizes[from] <= MIB; from++) {
        for (size_t to = 0; to < COUNT(sizes); to++) {
            void *block = malloc(sizes[from]);
            size_t usable = malloc_usable_size(block);
            pattern_fill(block, usable, to);
            block = realloc(block, sizes[to]);
            require_at_least(malloc_usable_size(block), sizes[to]);
            assert_true(pattern_holds(block, usable < sizes[to] ? usable : sizes[to], to));
            free(block);
        }
    }
}

static void free_keeps_errno(void **state)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *blocks[300];
        for (size_t j = 0; j < COUNT(blocks) && j * sizes[i] < 128 * MIB; j++)
            blocks[j] = malloc(sizes[i]);
        errno = MARKER;
        for (size_t j = 0; j < COUNT(blocks) && j * sizes[i] < 128 * MIB; j++)
            free(blocks[j]);
        assert_int_equal(errno, MARKER);
    }
}

/* The kernel refuses to discard locked pages, so they do not come back as zeros. */
static void calloc_is_zero_over_locked_pages(void **state)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t size = sizes[i], locked = size < 32 * KIB ? size : 32 * KIB;
        char *block = malloc(size), *middle = block + (size - locked) / 2;
        memset(block, 0xa5, size);
        if (mlock(middle, locked) != 0)
            skip_because("mlock is not allowed");
        errno = MARKER;
        free(block);
        assert_int_equal(errno, MARKER);
        malloc_trim(0);
        block = calloc(1, size);
        assert_true(all_bytes_are(block, size, 0));
        free(block);
        munlockall();
    }
}

static void impossible_sizes_report_enomem(void **state)
{
    for (size_t i = 0; i < COUNT(impossible_sizes); i++) {
        size_t size = opaque_size(impossible_sizes[i]);
        assert_fails_with(malloc(size), ENOMEM);
        assert_fails_with(calloc(1, size), ENOMEM);
        assert_fails_with(calloc(size, 1), ENOMEM);
        assert_fails_with(realloc(NULL, size), ENOMEM);
        assert_fails_with(reallocarray(NULL, size, 1), ENOMEM);
        assert_fails_with(valloc(size), ENOMEM);
        assert_fails_with(pvalloc(size), ENOMEM);
        for (size_t alignment = 8; alignment; alignment <<= 5) {
            assert_fails_with(memalign(alignment, size), ENOMEM);
            assert_fails_with(aligned_alloc(alignment, size), ENOMEM);
            void *untouched = &size;
            assert_int_equal(posix_memalign(&untouched, alignment, size), ENOMEM);
            assert_ptr_equal(untouched, &size);
        }
    }
}

static void products_that_overflow_report_enomem(void **state)
{
    size_t half = opaque_size((size_t)1 << 32), most = opaque_size(SIZE_MAX);
    assert_fails_with(calloc(half, half), ENOMEM);
    assert_fails_with(calloc(most, most), ENOMEM);
    assert_fails_with(calloc(most / 2 + 2, 2), ENOMEM);
    char *block = strdup("kept");
    assert_fails_with(reallocarray(opaque(block), half, half), ENOMEM);
    assert_fails_with(reallocarray(opaque(block), most / 2 + 2, 2), ENOMEM);
    assert_string_equal(block, "kept");
    free(block);
}

static void failed_realloc_keeps_the_block(void **state)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t filled = sizes[i] < MIB ? sizes[i] : MIB;
        void *block = malloc(sizes[i]);
        pattern_fill(block, filled, i);
        for (size_t j = 0; j < COUNT(impossible_sizes); j++)
            assert_fails_with(realloc(opaque(block), impossible_sizes[j]), ENOMEM);
        require_at_least(malloc_usable_size(block), sizes[i]);
        assert_true(pattern_holds(block, filled, i));
        free(block);
    }
}

static void *function_named(const char *name)
{
    void *function = dlsym(RTLD_DEFAULT, name);
    if (!function)
        fail_msg("%s is missing", name);
    return function;
}

static void internal_names_share_the_heap(void **state)
{
    void *(*one_size)(size_t);
    void *(*two_sizes)(size_t, size_t);
    static const char *const by_one[] = {"__libc_malloc", "__libc_valloc", "__libc_pvalloc"};
    static const char *const by_two[] = {"__libc_calloc", "__libc_memalign"};
    void *(*resize)(void *, size_t) = function_named("__libc_realloc");
    void (*release)(void *) = function_named("__libc_free");
    for (size_t i = 0; i < COUNT(by_one) + COUNT(by_two); i++) {
        void *block = i < COUNT(by_one)
                          ? (one_size = function_named(by_one[i]))(128)
                          : (two_sizes = function_named(by_two[i - COUNT(by_one)]))(64, 128);
        require_at_least(malloc_usable_size(block), 128);
        pattern_fill(block, 128, i);
        block = resize(block, 9000);
        assert_true(pattern_holds(block, 128, i));
        free(block);
    }
    release(malloc(10));
}

static void sized_frees_free(void **state)
{
    if (!getenv("LD_PRELOAD") && !dlsym(RTLD_DEFAULT, "free_sized"))
        skip_because("this glibc has no free_sized");
    void (*sized)(void *, size_t) = function_named("free_sized");
    void (*aligned_sized)(void *, size_t, size_t) = function_named("free_aligned_sized");
    size_t before = mallinfo2().uordblks;
    for (int round = 0; round < 20; round++) {
        for (size_t i = 0; i < COUNT(sizes); i++) {
            sized(malloc(sizes[i]), sizes[i]);
            sized(realloc(malloc(sizes[i] + 50), sizes[i]), sizes[i]);
            aligned_sized(aligned_alloc(256, sizes[i]), 256, sizes[i]);
        }
    }
    sized(NULL, 0);
    aligned_sized(NULL, 16, 0);
    require_at_most(mallinfo2().uordblks, before + 2 * MIB);
}

static size_t bytes_in_use(void)
{
    struct mallinfo2 info = mallinfo2();
    assert_int_equal(info.arena, info.uordblks + info.fordblks);
    return info.uordblks + info.hblkhd;
}

static void mallinfo_follows_the_heap(void **state)
{
    static const size_t block_sizes[] = {1000, 60000, MIB - 100, 64 * MIB};
    static void *blocks[68000];
    for (size_t i = 0; i < COUNT(block_sizes); i++) {
        size_t before = bytes_in_use(), count = 64 * MIB / block_sizes[i];
        for (size_t j = 0; j < count; j++)
            blocks[j] = malloc(block_sizes[i]);
        assert_in_range(bytes_in_use(), before + 63 * MIB, before + 72 * MIB);
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
        struct mallinfo narrow = mallinfo();
        assert_int_equal(narrow.uordblks + narrow.hblkhd, bytes_in_use());
        for (size_t j = 0; j < count; j++)
            free(blocks[j]);
        require_at_most(bytes_in_use(), before + 2 * MIB);
    }
}

static void print_stats(void *unused)
{
    opaque(malloc(100000));
    malloc_stats();
}

static void malloc_stats_prints_totals(void **state)
{
    struct outcome outcome = run_in_child(print_stats, NULL);
    require_success(outcome);
    const char *total = strstr(outcome.errors, "Total (incl. mmap):\nsystem bytes");
    assert_non_null(total);
    const char *in_use = strstr(total, "in use bytes");
    assert_non_null(in_use);
    assert_in_range(strtoul(strchr(in_use, '=') + 1, NULL, 10), 100000, 2 * MIB);
}

static void malloc_info_writes_xml(void **state)
{
    char *text;
    size_t length;
    FILE *stream = open_memstream(&text, &length);
    assert_int_not_equal(malloc_info(1, stream), 0);
    assert_int_equal(malloc_info(0, stream), 0);
    fclose(stream);
    assert_ptr_equal(strstr(text, "<malloc version=\"1\">\n"), text);
    assert_non_null(strstr(text, "<system type=\"current\" size=\""));
    assert_string_equal(text + length - strlen("</malloc>\n"), "</malloc>\n");
    free(text);
}

static void mallopt_accepts_the_usual_settings(void **state)
{
    assert_int_equal(mallopt(M_ARENA_MAX, 2), 1);
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, 1 << 20), 1);
    assert_int_equal(mallopt(M_TRIM_THRESHOLD, -1), 1);
    assert_int_equal(mallopt(M_TOP_PAD, 0), 1);
    assert_int_equal(mallopt(M_MXFAST, 64), 1);
    /* glibc 2.43 has no fast bins, and accepts any size for them. */
    if (getenv("LD_PRELOAD"))
        assert_int_equal(mallopt(M_MXFAST, 100000), 0);
}

static void malloc_trim_returns_free_pages(void **state)
{
    static void *blocks[32 * KIB];
    size_t before = resident_bytes();
    for (size_t i = 0; i < COUNT(blocks); i++)
        blocks[i] = memset(malloc(1000), 1, 1000);
    for (size_t i = 0; i < COUNT(blocks) - 1; i++)
        free(blocks[i]);
    assert_int_equal(malloc_trim(0), 1);
    require_at_most(resident_bytes(), before + 4 * MIB);
    assert_true(all_bytes_are(blocks[COUNT(blocks) - 1], 1000, 1));
}

static void child_sees_perturbed_blocks(void **state)
{
    for (size_t i = 0; sizes[i] <= 5 * MIB; i++) {
        size_t size = sizes[i];
        for (int round = 0; round < 2; round++) {
            void *plain = malloc(size), *aligned = memalign(64, size), *zeroed = calloc(1, size);
            assert_true(all_bytes_are(opaque(plain), size, 0x5a));
            assert_true(all_bytes_are(opaque(aligned), size, 0x5a));
            assert_true(all_bytes_are(zeroed, size, 0));
            free(plain);
            free(aligned);
            free(zeroed);
        }
    }
    /* An allocator may keep its links at either end of a free block. */
    char *block = malloc(200), *stale = opaque(block);
    free(block);
    assert_true(all_bytes_are(stale + 32, 150, 0xa5));
}

static void perturbing_by_environment(void **state)
{
    require_success(run_again("child_sees_perturbed_blocks", "MALLOC_PERTURB_=165", NULL));
}

static void perturbing_by_mallopt(void **state)
{
    for (size_t i = 0; sizes[i] <= MIB; i++)
        free(malloc(sizes[i]));
    assert_int_equal(mallopt(M_PERTURB, 0xa5), 1);
    child_sees_perturbed_blocks(state);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(zero_sizes_give_distinct_blocks),
        cmocka_unit_test(null_is_accepted),
        cmocka_unit_test(realloc_to_zero_frees),
        cmocka_unit_test(every_usable_byte_belongs_to_the_block),
        cmocka_unit_test(size_classes_are_fine),
        cmocka_unit_test(realloc_keeps_every_usable_byte),
        cmocka_unit_test(free_keeps_errno),
        cmocka_unit_test(calloc_is_zero_over_locked_pages),
        cmocka_unit_test(impossible_sizes_report_enomem),
        cmocka_unit_test(products_that_overflow_report_enomem),
        cmocka_unit_test(failed_realloc_keeps_the_block),
        cmocka_unit_test(internal_names_share_the_heap),
        cmocka_unit_test(sized_frees_free),
        cmocka_unit_test(mallinfo_follows_the_heap),
        cmocka_unit_test(malloc_stats_prints_totals),
        cmocka_unit_test(malloc_info_writes_xml),
        cmocka_unit_test(mallopt_accepts_the_usual_settings),
        cmocka_unit_test(malloc_trim_returns_free_pages),
        cmocka_unit_test(child_sees_perturbed_blocks),
        cmocka_unit_test(perturbing_by_environment),
        cmocka_unit_test(perturbing_by_mallopt),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

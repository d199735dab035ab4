#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/support.h"

static void *by_posix_memalign(size_t alignment, size_t size)
{
    void *block = NULL;
    size_t least = sizeof(void *);
    assert_int_equal(posix_memalign(&block, alignment < least ? least : alignment, size), 0);
    return block;
}

static void try_blocks(void *(*allocate)(size_t, size_t), size_t alignment, size_t size)
{
    char *blocks[3];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = allocate(alignment, size);
        assert_non_null(blocks[i]);
        assert_int_equal((uintptr_t)blocks[i] % alignment, 0);
        assert_int_equal((uintptr_t)blocks[i] % 16, 0);
        require_at_least(malloc_usable_size(blocks[i]), size);
        blocks[i][0] = blocks[i][size - 1] = (char)(i + 1);
    }
    require_at_most(resident_bytes(), 96 * MIB);
    for (size_t i = 0; i < COUNT(blocks); i++) {
        assert_int_equal(blocks[i][0], i + 1);
        assert_int_equal(blocks[i][size - 1], i + 1);
        free(blocks[i]);
    }
}

static void every_power_of_two_is_honoured(void **state)
{
    void *(*const entries[])(size_t, size_t) = {memalign, aligned_alloc, by_posix_memalign};
    for (size_t alignment = 1; alignment <= GIB; alignment *= 2) {
        const size_t sizes[] = {1, alignment - 1, alignment, alignment + 1};
        for (size_t entry = 0; entry < COUNT(entries); entry++)
            for (size_t i = 0; i < COUNT(sizes); i++)
                if (sizes[i])
                    try_blocks(entries[entry], alignment, sizes[i]);
    }
}

static void any_size_can_be_aligned(void **state)
{
    for (size_t alignment = 32; alignment <= 128 * KIB; alignment *= 2)
        for (size_t size = 1; size < 300 * KIB; size += 1 + size / 9)
            try_blocks(memalign, alignment, size);
}

static void padding_is_not_resident(void **state)
{
    size_t before = resident_bytes();
    for (int i = 0; i < 64; i++) {
        *(char *)memalign(16 * MIB, 1) = 1;
        *(char *)memalign(MIB, 1) = 1;
    }
    require_at_most(resident_bytes(), before + 16 * MIB);
}

static void posix_memalign_refuses_bad_alignments(void **state)
{
    static const size_t bad[] = {0, 1, 2, 4, 12, 24, 48, 4097, SIZE_MAX, SIZE_MAX - 7};
    for (size_t i = 0; i < COUNT(bad); i++) {
        void *untouched = &i;
        assert_int_equal(posix_memalign(&untouched, bad[i], 8), EINVAL);
        assert_ptr_equal(untouched, &i);
    }
}

static void memalign_rounds_odd_alignments_up(void **state)
{
    static const size_t asked[] = {0, 3, 24, 48, 1000, 4097},
                        given[] = {16, 16, 32, 64, 1024, 8192};
    for (size_t i = 0; i < COUNT(asked); i++) {
        for (int round = 0; round < 8; round++) {
            void *block = opaque(memalign(asked[i], 10));
            assert_non_null(block);
            assert_int_equal((uintptr_t)block % given[i], 0);
        }
    }
}

/* This also runs without Midden, so it cannot be wrong about the libc that is there. */
static void aligned_alloc_is_as_strict_as_the_running_libc(void **state)
{
    char version[32] = "";
#ifdef _CS_GNU_LIBC_VERSION
    confstr(_CS_GNU_LIBC_VERSION, version, sizeof version);
#endif
    bool rounds_up = !strncmp(version, "glibc 2.", 8) && strtol(version + 8, NULL, 10) < 38;
    errno = 0;
    void *block = aligned_alloc(opaque_size(48), 96);
    require(rounds_up ? block && (uintptr_t)block % 64 == 0 : !block && errno == EINVAL);
    free(block);
}

static void impossible_alignments_fail(void **state)
{
    size_t top = opaque_size(SIZE_MAX / 2 + 1);
    assert_null(memalign(top + 1, 1));
    assert_int_equal(errno, EINVAL);
    for (size_t alignment = top; alignment >= (size_t)1 << 58; alignment /= 2) {
        errno = 0;
        assert_null(memalign(alignment, 1));
        assert_int_equal(errno, ENOMEM);
    }
}

static void page_forms_give_pages(void **state)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    const size_t sizes[] = {1, page - 1, page, page + 1, 100 * page + 1};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *plain = opaque(valloc(sizes[i])), *whole = opaque(pvalloc(sizes[i]));
        assert_int_equal((uintptr_t)plain % page, 0);
        assert_int_equal((uintptr_t)whole % page, 0);
        require_at_least(malloc_usable_size(plain), sizes[i]);
        require_at_least(malloc_usable_size(whole), (sizes[i] + page - 1) / page * page);
    }
}

static void aligned_blocks_can_be_resized(void **state)
{
    for (size_t alignment = 32; alignment <= 64 * MIB; alignment *= 8) {
        void *block = memalign(alignment, 5000);
        pattern_fill(block, 5000, alignment);
        block = realloc(block, 2 * alignment + 5000);
        assert_true(pattern_holds(block, 5000, alignment));
        block = realloc(block, 100);
        assert_true(pattern_holds(block, 100, alignment));
        free(block);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_power_of_two_is_honoured),
        cmocka_unit_test(any_size_can_be_aligned),
        cmocka_unit_test(padding_is_not_resident),
        cmocka_unit_test(posix_memalign_refuses_bad_alignments),
        cmocka_unit_test(memalign_rounds_odd_alignments_up),
        cmocka_unit_test(aligned_alloc_is_as_strict_as_the_running_libc),
        cmocka_unit_test(impossible_alignments_fail),
        cmocka_unit_test(page_forms_give_pages),
        cmocka_unit_test(aligned_blocks_can_be_resized),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

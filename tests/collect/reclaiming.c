/* What is freed, what is reclaimed, and what is refused. */
#include <errno.h>
#include <malloc.h>
#include <midden/why.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "collect_support.h"

static void free_needs_no_collection(void **state)
{
    midden_gc_disable();
    for (size_t size = 1; size <= 4 * MIB; size *= 4) {
        for (int i = 0; i < 100; i++) {
            void *block = malloc(size);
            uintptr_t hidden = hide(block);
            free(block);
            require(!midden_gc_base(reveal(hidden)));
        }
    }
    require_at_most(stats().peak_heap_bytes, 8 * MIB);
}

static void freed_bytes_do_not_count_as_reclaimed(void **state)
{
    for (int i = 0; i < 100000; i++)
        free(opaque(malloc(1000)));
    lose(1000, 1000);
    collect_cleanly();
    assert_in_range(stats().reclaimed_bytes, 900 * 1000, 1200 * 1000);
}

static void lost_blocks_of_every_size_and_alignment_go(void **state)
{
    uint64_t random = test_seed();
    for (size_t total = 0; total < GIB;) {
        size_t size = random_size(&random, 21), alignment = (size_t)1 << random_below(&random, 18);
        void *block = memalign(alignment, size);
        require(block && (uintptr_t)block % alignment == 0);
        require_at_least(malloc_usable_size(block), size);
        require(midden_gc_base((char *)block + malloc_usable_size(block)) == block);
        total += size;
    }
    require_at_most(stats().peak_heap_bytes, 64 * MIB);
}

static void lost_cycles_go(void **state)
{
    for (int i = 0; i < 200000; i++) {
        void **first = malloc(500), **second = malloc(500);
        *first = second;
        *second = first;
        opaque(first);
    }
    require_at_most(stats().peak_heap_bytes, 32 * MIB);
}

static void a_reused_block_starts_as_zero(void **state)
{
    for (size_t size = 8; size <= MIB; size *= 8) {
        free(patterned(size, 1));
        void *block = calloc(1, size);
        require(all_bytes_are(block, size, 0));
        free(block);
    }
}

static void realloc_keeps_contents_and_frees_the_old_block(void **state)
{
    midden_gc_disable();
    uint64_t random = test_seed();
    size_t size = 1;
    void *block = patterned(size, 7);
    for (int i = 0; i < 2000; i++) {
        size_t new_size = 1 + random_size(&random, 19);
        block = realloc(block, new_size);
        require(block && pattern_holds(block, size < new_size ? size : new_size, 7));
        pattern_fill(block, size = new_size, 7);
    }
    free(block);
    require_at_most(stats().peak_heap_bytes, 32 * MIB);
}

static void a_creeping_block_is_seldom_copied(void **state)
{
    char *block = NULL;
    size_t copied_bytes = 0;
    for (size_t size = 64; size <= 16 * MIB; size += 64) {
        uintptr_t before = hide(block);
        block = realloc(block, size);
        require(block);
        copied_bytes += hide(block) == before ? 0 : size;
    }
    free(block);
    require_at_most(copied_bytes, 8 * 16 * MIB);
}

static void impossible_sizes_fail_and_leave_the_block(void **state)
{
    const size_t sizes[] = {SIZE_MAX, SIZE_MAX - 1, PTRDIFF_MAX, PTRDIFF_MAX - 1, (size_t)1 << 50};
    void *block = patterned(100, 3);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        errno = 0;
        require(!malloc(sizes[i]) && errno == ENOMEM);
        errno = 0;
        require(!memalign(4096, sizes[i]) && errno == ENOMEM);
        errno = 0;
        require(!memalign(opaque_size((size_t)1 << 62), sizes[i] % 100) && errno == ENOMEM);
        errno = 0;
        require(!realloc(opaque(block), sizes[i]) && errno == ENOMEM);
    }
    require(pattern_holds(block, 100, 3));
    free(block);
}

static void collections_leave_errno_alone(void **state)
{
    errno = EDOM;
    lose(50000, 1000);
    free(opaque(malloc(MIB)));
    require(errno == EDOM && stats().collections > 0);
}

static void free_it(void *block)
{
    free(block);
}

static void free_twice(void *block)
{
    free(opaque(block));
    free_it(block);
}

static void bad_frees_abort(void **state)
{
    char *block = malloc(100);
    require_abort(free_twice, block, "double free");
    require_abort(free_it, block + 16, "interior pointer");
    require_abort(free_it, &block, "foreign pointer");
    free(block);
}

static void store_collected_block(void *slot)
{
    *(void **)slot = midden_gc_alloc(100);
    pattern_fill(*(void **)slot, 100, 5);
}

static void the_native_interface_shares_the_heap(void **state)
{
    void **slot = malloc(sizeof *slot);
    call_and_scrub(store_collected_block, slot);
    collect_cleanly();
    require(midden_gc_base(*slot) && pattern_holds(*slot, 100, 5));
    require(midden_gc_check_heap() == 0);
    free(slot);
}

static void asking_why_is_refused_while_a_page_is_protected(void **state)
{
    static char *volatile block, *volatile other;
    size_t page_bytes = (size_t)getpagesize();
    block = aligned_alloc(page_bytes, 2 * page_bytes);
    other = malloc(1);
    require(block && mprotect(block, page_bytes, PROT_NONE) == 0);
    require(!midden_gc_why(other) && errno == EAGAIN);
    require(mprotect(block, page_bytes, PROT_READ | PROT_WRITE) == 0);
    midden_gc_path *path = midden_gc_why(other);
    assert_non_null(path);
    midden_gc_path_free(path);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(free_needs_no_collection),
        cmocka_unit_test(freed_bytes_do_not_count_as_reclaimed),
        cmocka_unit_test(lost_blocks_of_every_size_and_alignment_go),
        cmocka_unit_test(lost_cycles_go),
        cmocka_unit_test(a_reused_block_starts_as_zero),
        cmocka_unit_test(realloc_keeps_contents_and_frees_the_old_block),
        cmocka_unit_test(a_creeping_block_is_seldom_copied),
        cmocka_unit_test(impossible_sizes_fail_and_leave_the_block),
        cmocka_unit_test(collections_leave_errno_alone),
        cmocka_unit_test(bad_frees_abort),
        cmocka_unit_test(the_native_interface_shares_the_heap),
        cmocka_unit_test(asking_why_is_refused_while_a_page_is_protected),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

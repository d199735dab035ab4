/* midden_heap_*. The tests that do not begin `native_` also run under each tool. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <midden/malloc.h>

#include "support/support.h"

enum { SLOTS = 300, HEAPS = 3 };

static midden_heap *shared;
static pthread_barrier_t barrier;

struct tally {
    size_t blocks, bytes;
    uintptr_t addresses; /* added up */
};

static int add_block(void *block, size_t size, void *data)
{
    struct tally *tally = data;
    *tally =
        (struct tally){tally->blocks + 1, tally->bytes + size, tally->addresses + (uintptr_t)block};
    return 0;
}

static struct tally tally_of(midden_heap *heap)
{
    struct tally tally = {0};
    require(midden_heap_walk(heap, add_block, &tally) == 0);
    return tally;
}

struct slot {
    char *block;
    size_t size;
    midden_heap *heap;
};

static void require_same_blocks(midden_heap *heap, const struct slot *slots)
{
    struct tally expected = {0}, found = tally_of(heap);
    for (size_t i = 0; i < SLOTS; i++)
        if (slots[i].block && slots[i].heap == heap)
            add_block(slots[i].block, slots[i].size, &expected);
    require(found.blocks == expected.blocks && found.addresses == expected.addresses);
    require_at_least(found.bytes, expected.bytes);
    require_at_least(midden_heap_live_bytes(heap), found.bytes);
}

static void fill_slot(struct slot *slot, midden_heap *heap, uint64_t *random)
{
    size_t size = random_size(random, random_below(random, 16) ? 11 : 19);
    size_t alignment = (size_t)1 << random_below(random, 17);
    char *block;
    switch (heap ? random_below(random, 4) : 4) {
    case 0:
        require(all_bytes_are(block = midden_heap_calloc(heap, size, 1), size, 0));
        break;
    case 1:
        require((uintptr_t)(block = midden_heap_aligned_alloc(heap, alignment, size)) % alignment ==
                0);
        break;
    default:
        block = heap ? midden_heap_malloc(heap, size) : malloc(size);
    }
    require(block && malloc_usable_size(block) >= size);
    *slot = (struct slot){block, size, heap};
}

static void resize_slot(struct slot *slot, midden_heap *heap, uint64_t *random, uint64_t key)
{
    size_t size = 1 + random_size(random, random_below(random, 4) ? 11 : 19);
    char *block = heap ? midden_heap_realloc(heap, slot->block, size) : realloc(slot->block, size);
    require(block && pattern_holds(block, size < slot->size ? size : slot->size, key));
    *slot = (struct slot){block, size, heap ? heap : slot->heap};
}

static void heaps_agree_with_a_model(void **state)
{
    static struct slot slots[SLOTS];
    midden_heap *heaps[HEAPS + 1] = {midden_heap_create(), midden_heap_create(),
                                     midden_heap_create()};
    uint64_t random = test_seed();
    for (int step = 1; step <= 6000; step++) {
        size_t index = random_below(&random, SLOTS);
        struct slot *slot = &slots[index];
        midden_heap *heap = heaps[random_below(&random, HEAPS + 1)];
        require(!slot->block || pattern_holds(slot->block, slot->size, index));
        if (slot->block && random_below(&random, 3) == 0) {
            resize_slot(slot, heap, &random, index);
        } else {
            (step % 2 ? free : midden_heap_free)(slot->block);
            fill_slot(slot, heap, &random);
        }
        require(midden_heap_of(slot->block) == slot->heap);
        pattern_fill(slot->block, slot->size, index);
        if (step % 200)
            continue;
        midden_heap **ended = &heaps[random_below(&random, HEAPS)];
        require_same_blocks(*ended, slots);
        for (size_t i = 0; i < SLOTS; i++)
            if (slots[i].heap == *ended)
                slots[i] = (struct slot){0};
        (step % 400 ? midden_heap_destroy : midden_heap_clear)(*ended);
        *ended = step % 400 ? midden_heap_create() : *ended;
        require(!midden_heap_live_bytes(*ended) && !tally_of(*ended).blocks);
    }
    for (size_t i = 0; i < HEAPS; i++)
        midden_heap_destroy(heaps[i]);
}

static void edges_are_those_of_libc(void **state)
{
    midden_heap *heap = midden_heap_create();
    errno = EDOM;
    require(midden_heap_malloc(heap, 0) != midden_heap_realloc(heap, NULL, 0));
    require(!strcmp(midden_heap_strdup(heap, "midden"), "midden"));
    require(!strcmp(midden_heap_strndup(heap, (char[]){'a', 'b', 'c'}, 3), "abc"));
    require(!midden_heap_realloc(heap, midden_heap_malloc(heap, 9), 0));
    require(tally_of(heap).blocks == 4 && errno == EDOM);

    require(!midden_heap_aligned_alloc(heap, 24, 8) && errno == EINVAL);
    require(!midden_heap_calloc(heap, SIZE_MAX / 2, 4) && errno == ENOMEM);
    require(!midden_heap_malloc(heap, PTRDIFF_MAX) &&
            !midden_heap_aligned_alloc(heap, SIZE_MAX / 2 + 1, 8));
    char *block = midden_heap_strdup(heap, "kept");
    require(!realloc(opaque(block), PTRDIFF_MAX) && midden_heap_of(block) == heap);
    require(!midden_heap_of(block + 1) && !midden_heap_of(&heap) && !midden_heap_of(NULL));
    require(tally_of(heap).blocks == 5);
    midden_heap_destroy(heap);
    midden_heap_destroy(NULL);
}

static void a_limit_is_reached_and_not_passed(void **state)
{
    static const size_t sizes[] = {8, 100, 3000, 20000, 70000};
    for (size_t limit = 64; limit <= MIB; limit *= 4) {
        midden_heap *heap = midden_heap_create();
        midden_heap_set_limit(heap, limit);
        void *last = NULL;
        for (size_t i = 0; i < 500; i++)
            free(midden_heap_malloc(heap, sizes[i % COUNT(sizes)]));
        for (size_t kind = COUNT(sizes); kind--;)
            for (void *block; (block = midden_heap_malloc(heap, sizes[kind]));)
                last = block;
        require(errno == ENOMEM);
        require_at_most(midden_heap_live_bytes(heap), limit);
        require_at_least(midden_heap_live_bytes(heap), limit - 32);
        require(!realloc(opaque(last), 200) && errno == ENOMEM);
        free(last);
        require(midden_heap_malloc(heap, 8));
        midden_heap_set_limit(heap, 0);
        require(midden_heap_malloc(heap, 2 * MIB));
        midden_heap_destroy(heap);
    }
}

static void a_growing_block_meets_the_limit(void **state)
{
    midden_heap *heap = midden_heap_create();
    midden_heap_set_limit(heap, 4 * MIB);
    size_t size = 64 * KIB;
    for (void *block = midden_heap_malloc(heap, size); (block = realloc(block, size + 64 * KIB));)
        size += 64 * KIB;
    require(size >= 3 * MIB / 2 && midden_heap_live_bytes(heap) <= 4 * MIB);
    midden_heap_destroy(heap);
}

static int free_pair(void *block, size_t size, void *visits)
{
    free(*(void **)block);
    free(block);
    return ++*(int *)visits == 400 ? 7 : 0;
}

static void a_visitor_may_free_and_stop(void **state)
{
    midden_heap *heap = midden_heap_create();
    for (size_t i = 0; i < 500; i++) {
        void **first = midden_heap_malloc(heap, i % 50 ? 8 + i : 100000);
        *(void **)(*first = midden_heap_malloc(heap, 900 - i)) = first;
    }
    int visits = 0;
    require(midden_heap_walk(heap, free_pair, &visits) == 7 && tally_of(heap).blocks == 200);
    require(midden_heap_walk(heap, free_pair, &visits) == 0 && visits == 500);
    require(!midden_heap_live_bytes(heap));
    midden_heap_destroy(heap);
}

static size_t *traded[SLOTS];

/* Each block holds its size, and then a pattern. */
static void trade(uint64_t *random)
{
    size_t size = 8 + random_size(random, random_below(random, 64) ? 10 : 17);
    size_t *block = midden_heap_malloc(shared, size);
    if (size % 8 == 0)
        block = realloc(block, size += size / 2);
    *block = size;
    pattern_fill(block + 1, size - 8, size);
    block = __atomic_exchange_n(&traded[random_below(random, SLOTS)], block, __ATOMIC_ACQ_REL);
    require(!block || pattern_holds(block + 1, *block - 8, *block));
    free(block);
}

static void *trade_together(void *index)
{
    uint64_t random = test_seed() + (uintptr_t)index;
    trade(&random);
    pthread_barrier_wait(&barrier);
    for (int i = 0; i < 600; i++)
        trade(&random);
    return NULL;
}

/* More threads than a heap has lanes. */
static void threads_share_a_heap(void **state)
{
    for (int round = 0; round < 2; round++) {
        shared = midden_heap_create();
        pthread_barrier_init(&barrier, NULL, 20);
        run_threads(20, trade_together);
        require(tally_of(shared).blocks == SLOTS);
        memset(traded, 0, sizeof traded);
        midden_heap_destroy(shared);
    }
}

static bool must_stop;

static void *trade_until_stopped(void *unused)
{
    for (uint64_t random = test_seed(); !__atomic_load_n(&must_stop, __ATOMIC_RELAXED);) {
        trade(&random);
        midden_heap_destroy(midden_heap_create());
    }
    return unused;
}

static void a_child_has_the_heaps(void **state)
{
    shared = midden_heap_create();
    char *kept = midden_heap_strdup(shared, "kept");
    pthread_t thread = start_thread(trade_until_stopped, NULL);
    for (uint64_t random = 0; random < 4; random++) {
        sleep_ms(2);
        pid_t child = fork();
        if (!child) {
            for (int i = 0; i < 1000; i++)
                trade(&random);
            require(!strcmp(kept, "kept"));
            midden_heap_destroy(shared);
            execlp("true", "true", (char *)NULL); /* it has lost the other thread's blocks */
            abort();
        }
        require_clean_exit(child);
    }
    __atomic_store_n(&must_stop, true, __ATOMIC_RELAXED);
    join_thread(thread);
    midden_heap_destroy(shared);
}

static void fill_patterned(void *heap)
{
    for (size_t i = 0; i < 1000; i++)
        pattern_fill(midden_heap_malloc(heap, 64), 64, 5);
}

static int require_pattern(void *block, size_t size, void *unused)
{
    return !pattern_holds(block, 64, 5);
}

static uintptr_t hidden_heap;

static void create_hidden(void *unused)
{
    hidden_heap = hide(midden_heap_create());
    fill_patterned(reveal(hidden_heap));
}

/* A collector behind malloc runs several times meanwhile. */
static void blocks_last_with_no_pointer_to_them(void **state)
{
    call_and_scrub(create_hidden, NULL);
    for (size_t i = 0; getenv("TEST_COLLECTED") && i < 500000; i++)
        memset(opaque(malloc(64)), 1, 64);
    midden_heap *heap = reveal(hidden_heap);
    require(!midden_heap_walk(heap, require_pattern, NULL) && tally_of(heap).blocks == 1000);
    midden_heap_destroy(heap);
}

static struct midden_malloc_stats stats(void)
{
    struct midden_malloc_stats now;
    midden_malloc_get_stats(&now, sizeof now);
    return now;
}

static void native_statistics_count_heaps(void **state)
{
    uint64_t random = test_seed(), before = stats().live_bytes;
    for (int round = 0; round < 3; round++) {
        midden_heap *heap = midden_heap_create();
        for (int i = 0; i < 500; i++) {
            void *block = midden_heap_malloc(heap, random_size(&random, 18));
            free(i % 3 ? NULL : block);
            require(stats().live_bytes == before + midden_heap_live_bytes(heap));
        }
        midden_heap_destroy(heap);
        require(stats().live_bytes == before);
    }
}

static void native_memory_goes_back(void **state)
{
    static midden_heap *heaps[100];
    midden_malloc_purge();
    uint64_t in_use = stats().in_use_bytes;
    size_t resident = resident_bytes();
    for (size_t i = 0; i < COUNT(heaps); i++)
        for (size_t j = 0; j < 1000; j++)
            memset(midden_heap_malloc(heaps[i] = j ? heaps[i] : midden_heap_create(), j), 1, j);
    for (size_t i = 0; i < COUNT(heaps); i++)
        midden_heap_destroy(heaps[i]);
    require_at_most(stats().in_use_bytes, in_use + 2 * MIB);
    midden_malloc_purge();
    require_at_most(stats().in_use_bytes, in_use);
    require_at_most(resident_bytes(), resident + 8 * MIB);
}

static void destroy_twice(void *heap)
{
    midden_heap_destroy(heap);
    midden_heap_destroy(heap);
}

static void allocate_after_destroy(void *heap)
{
    midden_heap_malloc(heap, 8);
    midden_heap_destroy(heap);
    midden_heap_malloc(heap, 8);
}

static void free_after_destroy(void *heap)
{
    void *block = midden_heap_malloc(heap, 8);
    midden_heap_destroy(heap);
    free(block);
}

static void free_twice(void *heap)
{
    void *block = midden_heap_malloc(heap, 2000);
    free(opaque(block));
    free(block);
}

static void overrun_and_destroy(void *heap)
{
    ((char *)opaque(midden_heap_malloc(heap, 10)))[10] = 0;
    midden_heap_destroy(heap);
}

static void native_misuse_aborts(void **state)
{
    midden_heap *heap = midden_heap_create();
    require_abort(destroy_twice, heap, "has been destroyed");
    require_abort(allocate_after_destroy, heap, "has been destroyed");
    require_abort(free_after_destroy, heap, "double free");
    require_abort(free_twice, heap, "double free");
    if (getenv("MALLOC_CHECK_"))
        require_abort(overrun_and_destroy, heap, "heap overflow");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(heaps_agree_with_a_model),
        cmocka_unit_test(edges_are_those_of_libc),
        cmocka_unit_test(a_limit_is_reached_and_not_passed),
        cmocka_unit_test(a_growing_block_meets_the_limit),
        cmocka_unit_test(a_visitor_may_free_and_stop),
        cmocka_unit_test(threads_share_a_heap),
        cmocka_unit_test(a_child_has_the_heaps),
        cmocka_unit_test(blocks_last_with_no_pointer_to_them),
        cmocka_unit_test(native_statistics_count_heaps),
        cmocka_unit_test(native_memory_goes_back),
        cmocka_unit_test(native_misuse_aborts),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

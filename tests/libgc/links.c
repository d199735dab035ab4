/* Many links, each in a small block of its own, from several threads. */
#include "libgc/contract.h"

#include <stdatomic.h>

enum { THREADS = 4, LINKS = 1000 };

struct reference {
    void *slot, *spare;
};

static struct share {
    struct reference *references[LINKS];
    void *targets[LINKS];
} shares[THREADS];

static pthread_barrier_t barrier;
static atomic_size_t successes;

/* Each has allocated before any begins. */
static void in_threads(void *(*work)(void *))
{
    pthread_t ids[THREADS];
    GC_INIT();
    pthread_barrier_init(&barrier, NULL, THREADS);
    for (size_t i = 0; i < THREADS; i++)
        require(pthread_create(&ids[i], NULL, work, &shares[i]) == 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(ids[i], NULL);
}

static void fill(struct share *share)
{
    for (size_t i = 0; i < LINKS; i++) {
        share->references[i] = GC_MALLOC_ATOMIC(sizeof(struct reference));
        share->targets[i] = GC_MALLOC(32);
        *share->references[i] = (struct reference){share->targets[i], share->targets[i]};
    }
    pthread_barrier_wait(&barrier);
}

static int add(struct share *share, size_t i)
{
    return GC_general_register_disappearing_link(&share->references[i]->slot, share->targets[i]);
}

static void *add_all(void *share)
{
    fill(share);
    for (size_t i = 0; i < LINKS; i++)
        require(add(share, i) == GC_SUCCESS);
    return NULL;
}

/* Drops every so many targets, and counts the slots that are cleared. */
static size_t cleared_without(size_t step)
{
    size_t cleared = 0;
    for (struct share *share = shares; share < shares + THREADS; share++)
        for (size_t i = 0; i < LINKS; i += step)
            share->targets[i] = NULL;
    collect();
    for (struct share *share = shares; share < shares + THREADS; share++) {
        for (size_t i = 0; i < LINKS; i++) {
            require(!share->targets[i] || share->references[i]->slot == share->targets[i]);
            cleared += !share->references[i]->slot;
        }
    }
    return cleared;
}

static void only_the_links_to_dead_blocks_are_cleared(void **state)
{
    in_threads(add_all);
    assert_in_range(cleared_without(2), THREADS * LINKS * 4 / 10, THREADS * LINKS / 2);
}

/* Only now and then, so that many are registered in a row. */
static void *add_and_look_up(void *data)
{
    struct share *share = data;
    fill(share);
    for (size_t i = 0; i < LINKS; i++) {
        struct reference *reference = share->references[i];
        require(add(share, i) == GC_SUCCESS);
        if (i % 21 == 0)
            require(add(share, i) == GC_DUPLICATE);
        if (i % 21 == 7)
            require(GC_unregister_disappearing_link(&reference->slot) == 1);
        if (i % 21 == 14)
            require(GC_move_disappearing_link(&reference->slot, &reference->spare) == GC_SUCCESS);
    }
    return NULL;
}

static void a_new_link_is_found_by_every_call(void **state)
{
    in_threads(add_and_look_up);
    size_t moved_and_cleared = 0;
    cleared_without(1);
    for (struct share *share = shares; share < shares + THREADS; share++) {
        for (size_t i = 7; i + 7 < LINKS; i += 21) {
            require(share->references[i]->slot && share->references[i + 7]->slot);
            moved_and_cleared += !share->references[i + 7]->spare;
        }
    }
    require_at_most(THREADS * LINKS / 21 / 2, moved_and_cleared);
}

static void *race_for_the_first_share(void *data)
{
    struct share *share = data;
    fill(share);
    for (size_t i = 0; i < LINKS; i++) {
        if (i % 100 == 0)
            pthread_barrier_wait(&barrier);
        require(GC_general_register_disappearing_link(&share->references[i]->spare, GC_MALLOC(8)) ==
                GC_SUCCESS);
        successes += GC_general_register_disappearing_link(&shares->references[LINKS - 1 - i]->slot,
                                                           share->targets[i]) == GC_SUCCESS;
    }
    return NULL;
}

static void one_of_those_that_race_for_a_slot_is_first(void **state)
{
    in_threads(race_for_the_first_share);
    assert_int_equal(successes, LINKS);
}

static void a_freed_target_is_not_reused_under_its_link(void **state)
{
    skip_on_stock();
    in_threads(add_all);
    for (struct share *share = shares; share < shares + THREADS; share++)
        for (size_t i = 0; i < LINKS; i++)
            GC_FREE(share->targets[i]);
    assert_int_equal(cleared_without(1), THREADS * LINKS);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_links_to_dead_blocks_are_cleared),
        cmocka_unit_test(a_new_link_is_found_by_every_call),
        cmocka_unit_test(one_of_those_that_race_for_a_slot_is_first),
        cmocka_unit_test(a_freed_target_is_not_reused_under_its_link),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

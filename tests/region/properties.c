/* Random requests on every policy, against a model of which blocks are live. */
#include "region/fixture.h"

enum { SLOTS = 1500, GUARD_BYTES = 64, GUARD = 0xa5 };

struct block {
    uint32_t offset; /* 0: the slot is empty */
    size_t size;
    uint64_t key;
};

struct plan {
    size_t bytes, slots, steps;
    bool grows, keeps_sizes;
};

struct model {
    struct variant variant;
    struct plan plan;
    struct midden_region region;
    char *start; /* of the buffer */
    struct program_break program_break;
    uint64_t random;
    struct block blocks[SLOTS];
};

static char *address_of(struct model *model, const struct block *block)
{
    return midden_region_pointer(&model->region, block->offset);
}

/* The region's bytes lie between guards, in one half of the buffer. */
static void settle(struct model *model, char *start, size_t bytes)
{
    model->start = start;
    model->program_break = (struct program_break){start + bytes, start + model->plan.bytes, 0};
    memset(start - GUARD_BYTES, GUARD, GUARD_BYTES);
    memset(start + bytes, GUARD, model->plan.bytes - bytes + GUARD_BYTES);
}

static void allow_growth(struct model *model)
{
    if (model->program_break.end != model->program_break.limit)
        require(!midden_region_set_growth(&model->region, move_break, 1000, &model->program_break));
}

static void move_elsewhere(struct model *model)
{
    char *old = model->start;
    size_t bytes = model->program_break.end - old;
    settle(model, buffer + (old - buffer + MOST_BYTES / 2) % MOST_BYTES, bytes);
    memcpy(model->start, old, bytes);
    memset(old, 0xdd, bytes);
    require(!midden_region_attach(&model->region, model->start, bytes, model->variant.policy));
    allow_growth(model);
}

static size_t some_size(struct model *model)
{
    /* Mostly a few small sizes, as programs ask, so that cells come into play. */
    static const size_t favourites[] = {8, 24, 40, 200};
    if (random_below(&model->random, 3))
        return favourites[random_below(&model->random, COUNT(favourites))];
    return random_size(&model->random, 13);
}

static void adopt(struct model *model, struct block *block, char *start, size_t size)
{
    size_t usable = midden_region_usable_size(&model->region, start);
    require(model->plan.keeps_sizes ? usable == size : usable >= size);
    require((uintptr_t)start % model->variant.options.alignment == 0);
    require(start >= model->start && start + usable <= model->program_break.end);
    *block = (struct block){midden_region_offset(&model->region, start), usable,
                            random_next(&model->random)};
    pattern_fill(start, usable, block->key);
}

static void allocate(struct model *model, struct block *block)
{
    size_t size = some_size(model), way = random_below(&model->random, 16);
    size_t alignment = way == 0 ? (size_t)1 << random_below(&model->random, 11) : 1;
    char *start = way == 0   ? midden_region_alloc_aligned(&model->region, alignment, size)
                  : way == 1 ? midden_region_calloc(&model->region, size, 1)
                             : midden_region_alloc(&model->region, size);
    if (start) {
        require((uintptr_t)start % alignment == 0);
        require(way != 1 || all_bytes_are(start, size, 0));
        adopt(model, block, start, size);
    } else if (way) {
        size_t largest = stats_of(&model->region).largest_free_bytes;
        require(largest < size || !largest);
    }
}

/* On a copy, since a request may merge what was set aside. */
static bool could_allocate(const struct model *model, size_t size)
{
    char *copy = buffer + (model->start - buffer + MOST_BYTES / 2) % MOST_BYTES;
    size_t bytes = model->program_break.end - model->start;
    struct midden_region region;
    require(!midden_region_attach(&region, memcpy(copy, model->start, bytes), bytes,
                                  model->variant.policy));
    return midden_region_alloc(&region, size);
}

static void require_true_largest(const struct model *model)
{
    size_t largest = stats_of(&model->region).largest_free_bytes;
    require(!largest || could_allocate(model, largest));
    /* The default policy may also have a vacant cell, or a close fit that is yet to be merged. */
    bool is_default = model->variant.policy == midden_region_default;
    require(!could_allocate(model, largest + 1 + (is_default ? 256 + largest / 16 : 0)));
}

static void resize(struct model *model, struct block *block)
{
    size_t size = some_size(model);
    char *start = midden_region_realloc(&model->region, address_of(model, block), size);
    require(start || size > block->size);
    if (!start)
        return;
    require(pattern_holds(start, size < block->size ? size : block->size, block->key));
    adopt(model, block, start, size);
}

static void release(struct model *model, struct block *block)
{
    char *start = address_of(model, block);
    if (block->size > 16)
        require(midden_region_free(&model->region, start + 16) != MIDDEN_REGION_OK);
    give(&model->region, start);
    require(midden_region_free(&model->region, start) != MIDDEN_REGION_OK);
    block->offset = 0;
}

struct tiling {
    size_t end;
    uint64_t live_sum;
};

static uint64_t fingerprint(const void *block, size_t size)
{
    uint64_t state = (uintptr_t)block * 65537ULL + size;
    return random_next(&state);
}

static bool add_piece(const struct midden_region_piece *piece, void *context)
{
    struct tiling *tiling = context;
    assert_int_equal(piece->offset, tiling->end);
    tiling->end += piece->bytes;
    if (piece->use == MIDDEN_REGION_LIVE)
        tiling->live_sum += fingerprint(piece->block, piece->usable_bytes);
    return true;
}

static void audit(struct model *model)
{
    require_sound(&model->region);
    struct tiling tiling = {0};
    require(midden_region_walk(&model->region, add_piece, &tiling));
    for (struct block *block = model->blocks; block < model->blocks + SLOTS; block++) {
        if (block->offset) {
            require(pattern_holds(address_of(model, block), block->size, block->key));
            tiling.live_sum -= fingerprint(address_of(model, block), block->size);
        }
    }
    struct midden_region_stats stats = stats_of(&model->region);
    assert_int_equal(midden_region_free_bytes(&model->region), stats.free_bytes);
    require(midden_region_least_free_bytes(&model->region) <= stats.free_bytes);
    char *end = model->program_break.end;
    assert_int_equal(tiling.live_sum, 0);
    assert_ptr_equal(midden_region_pointer(&model->region, tiling.end), end);
    require(all_bytes_are(model->start - GUARD_BYTES, GUARD_BYTES, GUARD));
    require(all_bytes_are(end, model->program_break.limit - end + GUARD_BYTES, GUARD));
}

static void run_plan(struct variant chosen, size_t alignment, struct plan plan, uint64_t seed)
{
    static struct model model;
    model = (struct model){.variant = chosen, .plan = plan, .random = seed};
    options *wanted = &model.variant.options;
    wanted->struct_bytes = sizeof *wanted;
    wanted->alignment = alignment;
    wanted->keeps_sizes = plan.keeps_sizes;
    wanted->can_grow = plan.grows;
    wanted->limit_bytes = plan.grows ? plan.bytes : 0;
    size_t bytes = plan.grows ? 2 * KIB : plan.bytes;
    settle(&model, buffer + GUARD_BYTES + random_below(&model.random, 16), bytes);
    require(!midden_region_create(&model.region, model.start, bytes, chosen.policy, wanted));
    allow_growth(&model);
    size_t empty_extent = midden_region_extent(&model.region);

    for (size_t step = 1; step <= plan.steps; step++) {
        struct block *block = &model.blocks[random_below(&model.random, plan.slots)];
        /* Tides, so that runs and bins fill and empty. */
        bool is_rising = step * 6 / plan.steps % 2 == 0;
        if (!block->offset && (is_rising || step % 4 == 0))
            allocate(&model, block);
        else if (block->offset && random_below(&model.random, 4) < (is_rising ? 3 : 1))
            resize(&model, block);
        else if (block->offset)
            release(&model, block);
        if (step % (plan.steps / 20) == 0)
            audit(&model);
        if (step % (plan.bytes / KIB) == 0)
            require_true_largest(&model);
        if (step % (plan.steps / 3) == 0)
            move_elsewhere(&model);
    }

    for (size_t slot = 0; slot < SLOTS; slot++)
        if (model.blocks[slot].offset)
            release(&model, &model.blocks[slot]);
    require(stats_of(&model.region).largest_free_bytes + empty_extent + 48 >
            (size_t)(model.program_break.end - model.start));
    if (!wanted->defers_coalescing)
        assert_int_equal(stats_of(&model.region).free_blocks, 1);
    midden_region_coalesce(&model.region);
    audit(&model);
    assert_int_equal(midden_region_extent(&model.region), empty_extent);
}

static void on_every_policy(struct plan plan)
{
    for (size_t i = 0; i < (plan.keeps_sizes ? FULL_VARIANT_COUNT : VARIANT_COUNT); i++)
        for (size_t alignment = 8; alignment <= 16; alignment *= 2)
            run_plan(variant(i), alignment, plan, test_seed() * 1000 + i + alignment * 20);
}

static void with_room_to_spare(void **state)
{
    on_every_policy((struct plan){.bytes = MIB, .slots = 600, .steps = 6000});
}

static void when_often_full(void **state)
{
    on_every_policy((struct plan){.bytes = 48 * KIB + 3, .slots = 400, .steps = 6000});
}

static void while_growing_to_a_limit(void **state)
{
    on_every_policy((struct plan){.bytes = 80 * KIB, .slots = 400, .steps = 4000, .grows = true});
}

static void while_keeping_sizes(void **state)
{
    on_every_policy(
        (struct plan){.bytes = 64 * KIB, .slots = 400, .steps = 4000, .keeps_sizes = true});
}

static void with_many_runs_of_cells(void **state)
{
    for (size_t i = 0; i < 8; i++) {
        struct plan plan = {.bytes = i % 2 ? 3 * MIB / 2 : 200 * KIB, .slots = SLOTS};
        plan.steps = 60000;
        plan.grows = i / 2 % 2;
        run_plan(variant(0), i < 4 ? 8 : 16, plan, test_seed() * 8 + i);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_room_to_spare),       cmocka_unit_test(when_often_full),
        cmocka_unit_test(while_growing_to_a_limit), cmocka_unit_test(while_keeping_sizes),
        cmocka_unit_test(with_many_runs_of_cells),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

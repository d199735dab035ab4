#include "region/fixture.h"

#include <stdio.h>

_Alignas(64) char buffer[MOST_BYTES];

struct variant variant(size_t index)
{
    const struct variant singles[] = {
        {.policy = midden_region_default},
        {.policy = midden_region_bump},
        {.policy = midden_region_tree},
        {.policy = midden_region_segregated},
        {midden_region_segregated, {.defers_coalescing = true}},
    };
    if (index == VARIANT_COUNT - 1)
        return (struct variant){.policy = midden_region_realtime};
    if (index < COUNT(singles))
        return singles[index];
    index -= COUNT(singles);
    if (index < 3)
        return (struct variant){midden_region_implicit, {.fit = index}};
    return (struct variant){midden_region_explicit, {.fit = index % 3, .order = index / 3 - 1}};
}

struct midden_region *fresh(midden_region_policy *policy, size_t bytes, options chosen)
{
    static struct midden_region region;
    chosen.struct_bytes = sizeof chosen;
    assert_int_equal(midden_region_create(&region, buffer, bytes, policy, &chosen), 0);
    return &region;
}

struct midden_region_stats stats_of(const struct midden_region *region)
{
    struct midden_region_stats stats;
    midden_region_get_stats(region, &stats, sizeof stats);
    return stats;
}

void require_sound(const struct midden_region *region)
{
    size_t offset;
    const char *rule = midden_region_check(region, &offset);
    if (rule)
        fprintf(stderr, "at %zu: %s\n", offset, rule);
    require(!rule);
}

char *take(struct midden_region *region, size_t size)
{
    char *block = midden_region_alloc(region, size);
    require(block);
    return block;
}

void give(struct midden_region *region, void *block)
{
    assert_int_equal(midden_region_free(region, block), MIDDEN_REGION_OK);
}

void *move_break(size_t bytes, void *program_break)
{
    struct program_break *state = program_break;
    state->calls++;
    if (bytes > (size_t)(state->limit - state->end))
        return (void *)-1;
    state->end += bytes;
    return state->end - bytes;
}

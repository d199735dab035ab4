#include "cli/analysis/replay/ranges.h"

#include "cli/common/memory.h"

static void insert(struct mdn_granule_set *set, size_t bit)
{
    for (int level = 0; level < MDN_RANGE_LEVELS; level++, bit /= 64)
        set->levels[level][bit / 64] |= UINT64_C(1) << bit % 64;
}

static void erase(struct mdn_granule_set *set, size_t bit)
{
    for (int level = 0; level < MDN_RANGE_LEVELS; level++, bit /= 64)
        if (set->levels[level][bit / 64] &= ~(UINT64_C(1) << bit % 64))
            return;
}

/* The lowest member from this one up, or SIZE_MAX. */
static size_t next_from(const struct mdn_granule_set *set, size_t bit)
{
    int level = 0;
    uint64_t bits = set->levels[0][bit / 64] & UINT64_MAX << bit % 64;
    while (!bits) {
        if (++level == MDN_RANGE_LEVELS)
            return SIZE_MAX;
        bit /= 64;
        bits = set->levels[level][bit / 64] & (UINT64_MAX - 1) << bit % 64;
    }
    bit = bit / 64 * 64 + (size_t)__builtin_ctzll(bits);
    while (level--)
        bit = bit * 64 + (size_t)__builtin_ctzll(set->levels[level][bit]);
    return bit;
}

struct mdn_ranges mdn_ranges_make(size_t buffer_bytes)
{
    struct mdn_ranges ranges;
    size_t last = buffer_bytes / MDN_RANGE_GRANULE_BYTES;
    for (int level = 0; level < MDN_RANGE_LEVELS; level++) {
        last /= 64;
        ranges.firsts.levels[level] = mdn_zeroed(last + 1, sizeof(uint64_t));
        ranges.lasts.levels[level] = mdn_zeroed(last + 1, sizeof(uint64_t));
    }
    return ranges;
}

void mdn_ranges_destroy(struct mdn_ranges *ranges)
{
    for (int level = 0; level < MDN_RANGE_LEVELS; level++) {
        free(ranges->firsts.levels[level]);
        free(ranges->lasts.levels[level]);
    }
}

bool mdn_ranges_add(struct mdn_ranges *ranges, size_t offset, size_t bytes)
{
    size_t first = offset / MDN_RANGE_GRANULE_BYTES;
    size_t last = (offset + bytes - 1) / MDN_RANGE_GRANULE_BYTES;
    /* A range that ends before the next one begins must have begun earlier. */
    size_t next_first = next_from(&ranges->firsts, first);
    if (next_first <= last || next_from(&ranges->lasts, first) < next_first)
        return false;
    insert(&ranges->firsts, first);
    insert(&ranges->lasts, last);
    return true;
}

void mdn_ranges_remove(struct mdn_ranges *ranges, size_t offset, size_t bytes)
{
    erase(&ranges->firsts, offset / MDN_RANGE_GRANULE_BYTES);
    erase(&ranges->lasts, (offset + bytes - 1) / MDN_RANGE_GRANULE_BYTES);
}

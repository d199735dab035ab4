/* What the region tests share. */
#ifndef TESTS_REGION_FIXTURE_H
#define TESTS_REGION_FIXTURE_H

#include <midden/region.h>
#include <stdlib.h>
#include <string.h>

#include "support/support.h"

typedef struct midden_region_options options;

struct variant {
    midden_region_policy *policy;
    options options;
};

/* Every policy with every choice that it has. The last is realtime, which neither collects nor
   keeps sizes. */
enum { VARIANT_COUNT = 18, FULL_VARIANT_COUNT = VARIANT_COUNT - 1 };
struct variant variant(size_t index);

/* A region in a buffer that every call reuses. */
enum { MOST_BYTES = 4 << 20 };
extern char buffer[MOST_BYTES];
struct midden_region *fresh(midden_region_policy *policy, size_t bytes, options chosen);

struct midden_region_stats stats_of(const struct midden_region *region);
void require_sound(const struct midden_region *region);

/* These must succeed. */
char *take(struct midden_region *region, size_t size);
void give(struct midden_region *region, void *block);

/* As sbrk, for a buffer that ends at `end` and may reach `limit`. */
struct program_break {
    char *end, *limit;
    size_t calls;
};
void *move_break(size_t bytes, void *program_break);

#endif

/* A rebuild can change a stack's outer frames: a caller is renamed, split or inlined, or libc has
   its debug file on only one of two machines. Sites that are left over are therefore paired by
   their innermost functions and the size of their blocks, trying fewer and fewer functions. */
#include "cli/analysis/heap/strays.h"

#include "cli/analysis/heap/pairing.h"
#include "cli/common/index.h"
#include "cli/symbols/roles.h"
#include "os/base.h"

enum { MOST_FUNCTIONS = 16 };

struct frame {
    uint64_t function;
    bool is_wrapper, has_changed;
};

struct stray {
    uint64_t key, bytes;
    size_t site;
};

/* One profile's sites. `strays` are in order of key, and end with an empty one. */
struct side {
    const struct mdn_profile *profile;
    struct frame *frames;
    bool *is_paired;
    struct stray *strays;
};

static struct side side_of(const struct mdn_profile *profile, const struct mdn_profile *other)
{
    struct side side = {profile, mdn_zeroed(profile->frames.count, sizeof *side.frames),
                        mdn_zeroed(profile->sites.count, sizeof *side.is_paired),
                        mdn_zeroed(profile->sites.count, sizeof *side.strays)};
    struct mdn_index builds = {0};
    for (size_t i = 1; i < other->frames.count; i++)
        *mdn_index_put(&builds, other->frames.at[i].build, 0) = true;
    for (size_t i = 1; i < profile->frames.count; i++) {
        const struct mdn_profile_frame *frame = &profile->frames.at[i];
        unsigned roles = mdn_frame_roles(NULL, mdn_profile_text(profile, frame->function),
                                         mdn_profile_text(profile, frame->file));
        side.frames[i] = (struct frame){
            .function = mdn_function_identity(profile, frame),
            .is_wrapper = roles != 0,
            .has_changed =
                frame->module && !(frame->build && mdn_index_get(&builds, frame->build, 0)),
        };
    }
    free(builds.entries);
    return side;
}

/* 0 if none of its code has been rebuilt, since another stack then means another site. */
static uint64_t key_of(const struct side *side, const struct mdn_profile_site *site, int functions)
{
    uint64_t block_bytes = site->total_bytes / mdn_max(site->total_blocks, 1);
    uint64_t key = mdn_hash_pair(site->collected, mdn_log2(block_bytes | 1));
    bool has_changed = false;
    for (uint64_t at = site->stack; at; at = side->profile->stacks.at[at].caller) {
        const struct frame *frame = &side->frames[side->profile->stacks.at[at].frame];
        key = functions > 0 ? mdn_hash_pair(key, frame->function) : key;
        functions -= !frame->is_wrapper;
        has_changed |= frame->has_changed;
    }
    return has_changed ? key | 1 : 0;
}

static int compare_strays(const void *left, const void *right)
{
    const struct stray *a = left, *b = right;
    if (a->key != b->key)
        return a->key < b->key ? -1 : 1;
    if (a->bytes != b->bytes)
        return a->bytes < b->bytes ? -1 : 1;
    return (a->site > b->site) - (a->site < b->site);
}

static void list_strays(struct side *side, int functions)
{
    size_t count = 0;
    for (size_t i = 1; i < side->profile->sites.count; i++) {
        const struct mdn_profile_site *site = &side->profile->sites.at[i];
        uint64_t key = side->is_paired[i] ? 0 : key_of(side, site, functions);
        if (key)
            side->strays[count++] = (struct stray){key, site->total_bytes, i};
    }
    qsort(side->strays, count, sizeof *side->strays, compare_strays);
    side->strays[count] = (struct stray){0};
}

static size_t count_alike(const struct stray *first, uint64_t key)
{
    size_t count = 0;
    while (first[count].key == key)
        count++;
    return count;
}

/* Those of one key are paired in order of size, if both sides have as many. */
static void pair_alike(struct side *now, struct side *base, size_t *pairs)
{
    for (const struct stray *a = now->strays, *b = base->strays; a->key && b->key;) {
        uint64_t key = mdn_min(a->key, b->key);
        size_t count = count_alike(a, key), base_count = count_alike(b, key);
        for (size_t i = 0; count == base_count && i < count; i++) {
            pairs[b[i].site] = a[i].site;
            now->is_paired[a[i].site] = base->is_paired[b[i].site] = true;
        }
        a += count;
        b += base_count;
    }
}

static void free_side(struct side *side)
{
    free(side->frames);
    free(side->is_paired);
    free(side->strays);
}

void mdn_pair_strays(const struct mdn_profile *profile, const struct mdn_profile *base,
                     size_t *pairs)
{
    if (mdn_is_one_process(profile, base))
        return;
    struct side now = side_of(profile, base), before = side_of(base, profile);
    for (size_t i = 1; i < base->sites.count; i++)
        now.is_paired[pairs[i]] = before.is_paired[i] = pairs[i] != 0;
    for (int functions = MOST_FUNCTIONS; functions; functions /= 2) {
        list_strays(&now, functions);
        list_strays(&before, functions);
        pair_alike(&now, &before, pairs);
    }
    free_side(&now);
    free_side(&before);
}

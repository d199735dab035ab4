/* Each site and holder of the base is subtracted from the same one of the profile. One that the
   profile lacks is first added to it, empty, so that the rows of every report add up to its totals.
   A site is known by its stack (pairing.c, strays.c), and a holder by the way down to it. */
#include "cli/analysis/heap/growth.h"

#include <string.h>

#include "cli/analysis/heap/pairing.h"
#include "cli/analysis/heap/ranking.h"
#include "cli/analysis/heap/strays.h"
#include "cli/common/index.h"

/* Each array gives the profile's row for one of the base's, or 0 while it has none. */
struct merger {
    struct mdn_profile *profile;
    const struct mdn_profile *base;
    size_t *frames, *stacks, *sites, *holders;
    uint64_t base_text; /* where a copy of the base's names begins among the profile's */
};

static uint64_t adopt_name(const struct merger *merger, uint64_t name)
{
    return name ? merger->base_text + name : 0;
}

static size_t adopt_frame(struct merger *merger, size_t row)
{
    if (row && !merger->frames[row]) {
        struct mdn_profile_frame frame = merger->base->frames.at[row];
        frame.function = adopt_name(merger, frame.function);
        frame.file = adopt_name(merger, frame.file);
        frame.module = adopt_name(merger, frame.module);
        merger->frames[row] = mdn_list_push(&merger->profile->frames, frame);
    }
    return merger->frames[row];
}

/* Recurses no deeper than MDN_PROFILE_MOST_DEPTH. */
static size_t adopt_stack(struct merger *merger, size_t row)
{
    if (row && !merger->stacks[row]) {
        struct mdn_profile_stack stack = merger->base->stacks.at[row];
        stack.caller = adopt_stack(merger, stack.caller);
        stack.frame = adopt_frame(merger, stack.frame);
        merger->stacks[row] = mdn_list_push(&merger->profile->stacks, stack);
    }
    return merger->stacks[row];
}

static void pair_sites(struct merger *merger)
{
    struct mdn_index rows = {0};
    for (size_t i = merger->profile->sites.count; --i > 0;) {
        const struct mdn_profile_site *site = &merger->profile->sites.at[i];
        *mdn_index_put(&rows, site->stack, site->collected) = i;
    }
    for (size_t i = 1; i < merger->base->sites.count; i++) {
        const struct mdn_profile_site *site = &merger->base->sites.at[i];
        if (merger->stacks[site->stack] || !site->stack)
            merger->sites[i] = mdn_index_get(&rows, merger->stacks[site->stack], site->collected);
    }
    free(rows.entries);
    mdn_pair_strays(merger->profile, merger->base, merger->sites);
}

static void adopt_sites(struct merger *merger)
{
    for (size_t i = 1; i < merger->base->sites.count; i++) {
        const struct mdn_profile_site *site = &merger->base->sites.at[i];
        if (merger->sites[i] || !(site->live_bytes || site->live_blocks))
            continue;
        struct mdn_profile_site empty = {.stack = adopt_stack(merger, site->stack),
                                         .collected = site->collected};
        merger->sites[i] = mdn_list_push(&merger->profile->sites, empty);
    }
}

/* Counts from a damaged file may be anything, so they wrap. */
static void subtract(int64_t *growth, uint64_t bytes)
{
    *growth = (int64_t)((uint64_t)*growth - bytes);
}

static struct mdn_site_growth *grow_sites(const struct merger *merger)
{
    struct mdn_site_growth *sites = mdn_zeroed(merger->profile->sites.count, sizeof *sites);
    for (size_t i = 1; i < merger->profile->sites.count; i++) {
        const struct mdn_profile_site *now = &merger->profile->sites.at[i];
        sites[i] = (struct mdn_site_growth){(int64_t)now->live_bytes, (int64_t)now->reachable_bytes,
                                            (int64_t)now->lost_bytes};
    }
    for (size_t i = 1; i < merger->base->sites.count; i++) {
        const struct mdn_profile_site *before = &merger->base->sites.at[i];
        struct mdn_site_growth *site = &sites[merger->sites[i]];
        subtract(&site->growth_bytes, before->live_bytes);
        subtract(&site->reachable_growth_bytes, before->reachable_bytes);
        subtract(&site->lost_growth_bytes, before->lost_bytes);
    }
    return sites;
}

/* Ways to know a holder among its siblings, from the surest. Blocks may have been grouped by site
   in one profile and by size in the other, and threads have other ids in another run. */
enum { BY_ALL, BY_SITE, BY_SIZE, LIKENESSES };

/* One profile's holders. */
struct side {
    const struct mdn_profile *profile;
    struct mdn_ranking by_size;
    struct mdn_holder_links *links;
    const size_t *sites; /* the rows that both sides know its sites by, or NULL for its own */
    bool names_may_move;
};

static struct side side_of(const struct mdn_profile *profile, const size_t *sites,
                           bool names_may_move)
{
    struct mdn_ranking by_size = mdn_rank_holders(profile);
    return (struct side){profile, by_size, mdn_link_holders(profile, &by_size), sites,
                         names_may_move};
}

static uint64_t site_of(const struct side *side, size_t row)
{
    uint64_t site = side->profile->holders.at[row].site;
    return side->sites ? side->sites[site] : site;
}

/* A build gives a variable with no symbol its offset, as in "app+0x4040", and a function's static
   one its number, as in "cache.2". Such a root is known by what it holds most of. */
static uint64_t sign_name(const struct side *side, size_t row, unsigned likeness)
{
    const char *name = mdn_profile_text(side->profile, side->profile->holders.at[row].name);
    const char *number = strrchr(name, '.');
    bool is_numbered = number && !number[1 + strspn(number + 1, "0123456789")];
    if (!side->names_may_move || likeness == BY_SIZE || !(is_numbered || strstr(name, "+0x")))
        return mdn_hash_text(name);
    return mdn_hash_pair(site_of(side, side->links[row].first_child),
                         likeness == BY_ALL ? mdn_hash_text(name) : 0);
}

static uint64_t sign_holder(const struct side *side, size_t row, unsigned likeness)
{
    const struct mdn_profile_holder *holder = &side->profile->holders.at[row];
    bool is_lost = side->profile->holders.at[holder->parent].kind == MDN_HOLDER_LOST;
    bool needs_site = likeness != BY_SIZE || is_lost;
    uint64_t sign = mdn_hash_pair(holder->kind, likeness);
    sign = mdn_hash_pair(sign, sign_name(side, row, likeness));
    sign = mdn_hash_pair(sign, mdn_module_identity(side->profile, holder->module));
    sign = mdn_hash_pair(sign, likeness == BY_ALL ? holder->thread_id : 0);
    sign = mdn_hash_pair(sign, needs_site ? site_of(side, row) : 0);
    return mdn_hash_pair(sign, likeness == BY_SITE && holder->site ? 0 : holder->cell_bytes);
}

/* The base's holders, by parent and sign. Those that are alike are chained, the largest first. */
struct candidates {
    struct mdn_index firsts;
    size_t (*next)[LIKENESSES];
};

static struct candidates list_candidates(const struct side *base)
{
    struct candidates candidates = {
        .next = mdn_zeroed(base->profile->holders.count, sizeof *candidates.next)};
    for (size_t i = base->by_size.count; i-- > 0;) {
        size_t row = base->by_size.at[i].row;
        for (unsigned likeness = 0; likeness < LIKENESSES; likeness++) {
            uint64_t *first =
                mdn_index_put(&candidates.firsts, base->profile->holders.at[row].parent,
                              sign_holder(base, row, likeness));
            candidates.next[row][likeness] = *first;
            *first = row;
        }
    }
    return candidates;
}

static size_t first_unpaired(struct candidates *candidates, const size_t *pairs, size_t parent,
                             uint64_t sign, unsigned likeness)
{
    size_t row = mdn_index_get(&candidates->firsts, parent, sign);
    while (row && pairs[row])
        row = candidates->next[row][likeness];
    /* Or many holders that are alike would each walk past all that were taken before. */
    if (row)
        *mdn_index_put(&candidates->firsts, parent, sign) = row;
    return row;
}

static void pair_holders(struct merger *merger)
{
    bool names_may_move = !mdn_is_one_process(merger->profile, merger->base);
    struct side now = side_of(merger->profile, NULL, names_may_move);
    struct side base = side_of(merger->base, merger->sites, names_may_move);
    struct candidates candidates = list_candidates(&base);
    size_t *matches = mdn_zeroed(merger->profile->holders.count, sizeof *matches);
    for (size_t row = 0; row < merger->profile->holders.count; row++) {
        for (unsigned likeness = 0; (!row || matches[row]) && likeness < LIKENESSES; likeness++) {
            for (size_t child = now.links[row].first_child; child;
                 child = now.links[child].next_sibling) {
                if (matches[child])
                    continue;
                matches[child] = first_unpaired(&candidates, merger->holders, matches[row],
                                                sign_holder(&now, child, likeness), likeness);
                if (matches[child])
                    merger->holders[matches[child]] = child;
            }
        }
    }
    free(matches);
    free(candidates.firsts.entries);
    free(candidates.next);
    free(now.by_size.at);
    free(now.links);
    free(base.by_size.at);
    free(base.links);
}

static void adopt_holders(struct merger *merger)
{
    for (size_t i = 1; i < merger->base->holders.count; i++) {
        const struct mdn_profile_holder *gone = &merger->base->holders.at[i];
        if (merger->holders[i])
            continue;
        bool is_main = gone->thread_id == merger->base->summary.process_id;
        struct mdn_profile_holder empty = {
            .parent = merger->holders[gone->parent],
            .kind = gone->kind,
            .name = adopt_name(merger, gone->name),
            .module = adopt_name(merger, gone->module),
            .thread_id = is_main ? merger->profile->summary.process_id : gone->thread_id,
            .site = merger->sites[gone->site],
            .cell_bytes = gone->cell_bytes,
        };
        merger->holders[i] = mdn_list_push(&merger->profile->holders, empty);
    }
}

static int64_t *grow_holders(const struct merger *merger, bool compares)
{
    int64_t *bytes = mdn_zeroed(merger->profile->holders.count, sizeof *bytes);
    for (size_t i = 0; compares && i < merger->profile->holders.count; i++)
        bytes[i] = (int64_t)merger->profile->holders.at[i].held_bytes;
    for (size_t i = 0; compares && i < merger->base->holders.count; i++)
        subtract(&bytes[merger->holders[i]], merger->base->holders.at[i].held_bytes);
    return bytes;
}

struct mdn_growth mdn_growth_since(struct mdn_profile *profile, const struct mdn_profile *base)
{
    bool compares_holders = profile->holders.count > 1 && base->holders.count > 1;
    struct merger merger = {
        .profile = profile,
        .base = base,
        .frames = mdn_zeroed(base->frames.count, sizeof *merger.frames),
        .stacks = mdn_pair_stacks(profile, base),
        .sites = mdn_zeroed(base->sites.count, sizeof *merger.sites),
        .holders = mdn_zeroed(base->holders.count, sizeof *merger.holders),
        .base_text = profile->text.count,
    };
    for (size_t i = 0; i < base->text.count; i++)
        mdn_list_push(&merger.profile->text, base->text.at[i]);
    pair_sites(&merger);
    adopt_sites(&merger);
    if (compares_holders) {
        pair_holders(&merger);
        adopt_holders(&merger);
    }
    struct mdn_growth growth = {grow_sites(&merger), grow_holders(&merger, compares_holders)};
    free(merger.frames);
    free(merger.stacks);
    free(merger.sites);
    free(merger.holders);
    return growth;
}

/* From a graph to the profile's holders.

   Most blocks have no stack, so they are grouped by the size of their cells, and a group takes its
   site from the samples that fall in it. Where a site's blocks were all sampled they are grouped by
   that site instead. Lost blocks have no tree, and are listed by site. */
#include <stdlib.h>

#include "cli/analysis/heap/digest.h"
#include "cli/analysis/heap/parts.h"

/* Smaller groups count towards their parents, but are not listed. */
enum { MOST_HOLDERS = 4096, LOSS_EMPHASIS_BITS = 10 };

/* A key is a shape's class plus one, or this plus a site. */
enum { FIRST_SITE_KEY = 1 + MDN_SHAPE_CLASSES };

static void shape_cells(struct mdn_study *study, struct mdn_reach *reach)
{
    const struct mdn_graph_view *graph = reach->graph;
    mdn_list_push(&reach->shapes, (struct mdn_shape){0});
    for (size_t i = 0; i < graph->span_count; i++) {
        struct mdn_graph_span span = graph->spans[i];
        mdn_study_require(span.first_cell + (size_t)span.cell_count <= graph->cell_count);
        struct mdn_shape shape = {span.cell_bytes, span.cell_bytes, 0, span.collected, 0};
        shape.key = 1 + mdn_shape_class(&shape);
        for (size_t cell = span.first_cell; cell < span.first_cell + span.cell_count; cell++) {
            if (graph->cells[cell] & MDN_GRAPH_IN_USE) {
                reach->cells[cell].shape = reach->shapes.count & INT32_MAX;
                shape.blocks++;
            }
        }
        study->profile.summary.cell_bytes += shape.blocks * shape.cell_bytes;
        mdn_list_push(&reach->shapes, shape);
    }
}

/* One that has had just its first few may have many more blocks, which chance has passed over. */
static bool is_all_sampled(const struct mdn_profile_site *site)
{
    return site->samples == site->total_blocks && site->samples != MDN_SAMPLER_FIRST_FEW;
}

static struct mdn_samples shape_samples(const struct mdn_study *study, struct mdn_reach *reach)
{
    struct mdn_samples samples = {0};
    for (size_t i = 0; i < reach->graph->sample_count; i++) {
        struct mdn_graph_sample sample = reach->graph->samples[i];
        if (sample.cell >= reach->graph->cell_count || !reach->cells[sample.cell].shape ||
            sample.site >= study->site_count)
            continue;
        sample.site = study->site_rows[sample.site];
        const struct mdn_profile_site *site = &study->profile.sites.at[sample.site];
        struct mdn_shape shape = reach->shapes.at[reach->cells[sample.cell].shape];
        shape.bytes = sample.bytes;
        shape.blocks = 0;
        /* In a late profile, the site's earlier blocks would be in another group. */
        if ((is_all_sampled(site) && !study->profile.summary.is_late) ||
            shape.cell_bytes > MDN_LARGEST_CELL_BYTES)
            shape.key = FIRST_SITE_KEY + sample.site;
        reach->cells[sample.cell].shape = mdn_list_push(&reach->shapes, shape) & INT32_MAX;
        mdn_list_push(&samples, sample);
    }
    return samples;
}

/* A holder for every group, with parents as group numbers. */
static struct mdn_profile_holder *sum_groups(const struct mdn_reach *reach)
{
    struct mdn_profile_holder *holders = mdn_reach_table(reach->groups.count, sizeof *holders);
    holders[MDN_GROUP_LOST].kind = MDN_HOLDER_LOST;
    holders[MDN_GROUP_GARBAGE].kind = MDN_HOLDER_GARBAGE;
    for (size_t i = 0; i < reach->named->roots.count; i++)
        holders[MDN_GROUP_FIRST_ROOT + i] = reach->named->roots.at[i];
    for (size_t i = reach->groups.count; --i > 0;) {
        const struct mdn_group *group = &reach->groups.at[i];
        struct mdn_profile_holder *holder = &holders[i], *parent = &holders[group->parent];
        holder->parent = group->parent;
        holder->cell_bytes = group->cell_bytes;
        holder->held_bytes += holder->own_bytes = group->bytes;
        holder->held_blocks += holder->own_blocks = group->blocks;
        holder->retained_bytes = group->retained_bytes;
        if (i < MDN_GROUP_FIRST_ROOT)
            continue;
        parent->held_bytes += holder->held_bytes;
        parent->held_blocks += holder->held_blocks;
        holders[0].retained_bytes += group->parent ? 0 : holder->retained_bytes;
    }
    return holders;
}

static void count_fates(struct mdn_profile *profile, const struct mdn_reach *reach,
                        const struct mdn_samples *samples)
{
    for (size_t i = 0; i < samples->count; i++) {
        struct mdn_graph_sample sample = samples->at[i];
        struct mdn_profile_site *site = &profile->sites.at[sample.site];
        uint32_t root = reach->groups.at[reach->cells[sample.cell].group].root;
        uint64_t bytes = mdn_weigh(sample.bytes, sample.weight);
        if (root >= MDN_GROUP_FIRST_ROOT) {
            site->reachable_bytes += bytes;
        } else if (root == MDN_GROUP_LOST) {
            site->lost_bytes += bytes;
            site->lost_blocks += mdn_weigh(1, sample.weight);
        }
    }
}

static bool have_one_name(const struct mdn_profile *profile, uint64_t a, uint64_t b)
{
    return a == b ||
           (mdn_digest_telling_frame(profile, a) == mdn_digest_telling_frame(profile, b) &&
            mdn_digest_generated_frame(profile, a) == mdn_digest_generated_frame(profile, b));
}

/* Each group gets the site with the most bytes in it, and the first that has another name.
   Blocks from before sampling began count among the others. */
static void name_groups(const struct mdn_profile *profile, const struct mdn_shares *shares,
                        struct mdn_profile_holder *holders)
{
    struct mdn_ranking ranking = {0};
    for (size_t i = 0; i < shares->count; i++)
        mdn_ranking_add(&ranking, i, (int64_t)(shares->at[i].bytes + 1));
    mdn_ranking_sort(&ranking);
    for (size_t i = 0; i < ranking.count; i++) {
        const struct mdn_share *share = &shares->at[ranking.at[i].row];
        struct mdn_profile_holder *holder = &holders[share->group];
        holder->site = holder->site ? holder->site : share->site;
        if (share->site && have_one_name(profile, holder->site, share->site))
            continue;
        holder->other_site = holder->other_site ? holder->other_site : share->site;
        holder->other_bytes += share->bytes;
    }
    free(ranking.at);
}

/* A site that made a few new blocks says little of the many old ones. Lost blocks are listed by
   site, so there the two stay apart anyway. */
static void unname_old_groups(const struct mdn_shares *shares, struct mdn_profile_holder *holders)
{
    for (const struct mdn_share *share = shares->at; share < shares->at + shares->count; share++) {
        struct mdn_profile_holder *holder = &holders[share->group];
        if (!share->site && holder->parent != MDN_GROUP_LOST &&
            share->bytes > holder->own_bytes / 10 * 9)
            holder->site = holder->other_site = holder->other_bytes = 0;
    }
}

static bool is_listed_by_site(const struct mdn_reach *reach,
                              const struct mdn_profile_holder *holders, size_t group)
{
    return reach->groups.at[group].parent == MDN_GROUP_LOST && holders[group].site;
}

/* A group's row is then that of its first site. */
static void list_lost_sites(struct mdn_profile *profile, const struct mdn_reach *reach,
                            const struct mdn_shares *shares,
                            const struct mdn_profile_holder *holders, uint32_t *rows)
{
    uint32_t *site_rows = mdn_zeroed(profile->sites.count, sizeof *site_rows);
    for (size_t i = 0; i < shares->count; i++) {
        struct mdn_share share = shares->at[i];
        if (!is_listed_by_site(reach, holders, share.group))
            continue;
        struct mdn_profile_holder fresh = {.parent = rows[MDN_GROUP_LOST],
                                           .site = share.site,
                                           .cell_bytes = holders[share.group].cell_bytes};
        if (!site_rows[share.site])
            site_rows[share.site] = (uint32_t)mdn_list_push(&profile->holders, fresh);
        struct mdn_profile_holder *holder = &profile->holders.at[site_rows[share.site]];
        holder->cell_bytes = holder->cell_bytes == fresh.cell_bytes ? holder->cell_bytes : 0;
        holder->retained_bytes = holder->held_bytes = holder->own_bytes += share.bytes;
        holder->held_blocks = holder->own_blocks += share.blocks;
        if (share.site == holders[share.group].site)
            rows[share.group] = site_rows[share.site];
    }
    free(site_rows);
}

/* No group's is above its parent's. */
static uint64_t importance(const struct mdn_reach *reach, const struct mdn_profile_holder *holders,
                           size_t group)
{
    uint64_t size = holders[group].held_bytes + holders[group].held_blocks;
    return reach->groups.at[group].root == MDN_GROUP_LOST ? size << LOSS_EMPHASIS_BITS : size;
}

static int descending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a < b) - (a > b);
}

static void choose_largest(const struct mdn_reach *reach, const struct mdn_profile_holder *holders,
                           uint32_t *rows)
{
    size_t count = reach->groups.count;
    uint64_t *sizes = mdn_zeroed(count, sizeof *sizes);
    for (size_t i = 0; i < count; i++)
        sizes[i] = importance(reach, holders, i);
    qsort(sizes, count, sizeof *sizes, descending);
    uint64_t too_small = count > MOST_HOLDERS ? sizes[MOST_HOLDERS] : 0;
    for (size_t i = 1; i < count; i++)
        rows[i] |= i < MDN_GROUP_FIRST_ROOT || importance(reach, holders, i) > too_small;
    free(sizes);
}

/* The cell in use that holds an address, plus one; or 0. */
static uint32_t find_cell(const struct mdn_reach *reach, uint64_t address)
{
    for (size_t i = 0; address && i < reach->graph->span_count; i++) {
        struct mdn_graph_span span = reach->graph->spans[i];
        uint64_t index = (address - span.start) / mdn_max(span.cell_bytes, 1);
        if (index < span.cell_count && span.first_cell + index < reach->graph->cell_count)
            return reach->cells[span.first_cell + index].shape
                       ? (uint32_t)(span.first_cell + index + 1)
                       : 0;
    }
    return 0;
}

/* One step for each group on the way to a block, in the order that they are first met, which is
   that of their depth. Holders are still group numbers. */
static void trace_path(struct mdn_profile *profile, const struct mdn_reach *reach, uint32_t cell,
                       uint32_t *rows)
{
    uint64_t *blocks = mdn_zeroed(reach->groups.count, sizeof *blocks);
    uint32_t root = reach->groups.at[reach->cells[cell].group].root;
    for (uint32_t source = cell + 1; source; source = reach->sources[source - 1])
        blocks[reach->cells[source - 1].group]++;
    for (uint32_t group = 1; group < reach->groups.count; group++) {
        if (blocks[group] || group == root) {
            mdn_list_push(&profile->path, (struct mdn_profile_step){group, blocks[group]});
            rows[group] = true;
        }
    }
    free(blocks);
}

void mdn_study_holders(struct mdn_study *study, const struct mdn_graph_view *graph, uint64_t asked)
{
    struct mdn_profile *profile = &study->profile;
    struct mdn_named_roots named = mdn_study_roots(study, graph);
    struct mdn_reach reach = {
        .graph = graph,
        .named = &named,
        .cells = mdn_reach_table(graph->cell_count, sizeof *reach.cells),
        .sources = asked ? mdn_reach_table(graph->cell_count, sizeof *reach.sources) : NULL,
    };
    shape_cells(study, &reach);
    struct mdn_samples samples = shape_samples(study, &reach);
    mdn_study_calibrate(profile, &reach, &samples);
    mdn_reach_all(&reach);
    struct mdn_profile_holder *holders = sum_groups(&reach);
    struct mdn_shares shares = mdn_study_shares(&reach, &samples, profile->summary.is_late);
    count_fates(profile, &reach, &samples);
    name_groups(profile, &shares, holders);
    if (profile->summary.is_late)
        unname_old_groups(&shares, holders);
    free(samples.at);

    /* First whether each group is listed, and then where. */
    uint32_t *rows = mdn_zeroed(reach.groups.count, sizeof *rows), found = find_cell(&reach, asked);
    choose_largest(&reach, holders, rows);
    if (found) {
        trace_path(profile, &reach, found - 1, rows);
        profile->summary.asked_retained_bytes =
            holders[0].held_bytes - mdn_reach_without(&reach, found - 1);
    }
    profile->holders.at[0] = holders[0];
    for (size_t i = 1; i < reach.groups.count; i++) {
        holders[i].parent = rows[holders[i].parent];
        if (rows[i] && !is_listed_by_site(&reach, holders, i))
            rows[i] = (uint32_t)mdn_list_push(&profile->holders, holders[i]);
    }
    list_lost_sites(profile, &reach, &shares, holders, rows);
    for (size_t i = 0; i < profile->path.count; i++)
        profile->path.at[i].holder = rows[profile->path.at[i].holder];

    free(rows);
    free(shares.at);
    free(holders);
    free(reach.sources);
    free(reach.cells);
    free(reach.groups.at);
    free(reach.shapes.at);
    free(named.words.at);
    free(named.roots.at);
}

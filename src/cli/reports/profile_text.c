/* The report for a terminal. */
#include <inttypes.h>
#include <stdlib.h>

#include "cli/reports/profile.h"

enum { SHOWN_FRAMES = 8, MOST_INDENT = 16, LEAST_SHARE_OF_ROOT = 50 };

struct figure {
    char text[40];
};

static struct figure scaled(const char *sign, uint64_t count)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct figure figure;
    double value = (double)count;
    size_t unit = 0;
    for (; value >= 1024; unit++)
        value /= 1024;
    snprintf(figure.text, sizeof figure.text, "%s%.*f %s", sign, unit > 0, value, units[unit]);
    return figure;
}

static struct figure size(uint64_t bytes)
{
    return scaled("", bytes);
}

static struct figure change(int64_t bytes)
{
    return bytes < 0 ? scaled("-", -(uint64_t)bytes) : scaled(bytes ? "+" : "", (uint64_t)bytes);
}

static struct figure blocks(uint64_t count)
{
    struct figure figure;
    snprintf(figure.text, sizeof figure.text, "%" PRIu64 " block%s", count, count == 1 ? "" : "s");
    return figure;
}

static struct figure duration(uint64_t ns)
{
    struct figure figure;
    snprintf(figure.text, sizeof figure.text, ns < 1000000000 ? "%.2f ms" : "%.2f s",
             (double)ns / (ns < 1000000000 ? 1e6 : 1e9));
    return figure;
}

static double percent(uint64_t part, uint64_t whole)
{
    return whole ? 100.0 * (double)part / (double)whole : 0;
}

static void print_and_free(FILE *stream, int indent, char *line)
{
    fprintf(stream, "%*s%s", indent, "", line);
    free(line);
}

static void print_total(FILE *stream, const char *label, uint64_t bytes, const char *detail,
                        const uint64_t *base_bytes)
{
    fprintf(stream, "  %-10s %10s  %s", label, size(bytes).text, detail);
    if (base_bytes)
        fprintf(stream, ", %s since the base", change((int64_t)(bytes - *base_bytes)).text);
    fputc('\n', stream);
}

static void print_title(FILE *stream, const char *lead, const struct mdn_profile *profile)
{
    fprintf(stream, "%s%s, process %" PRIu64 ": %s after %s\n", lead,
            mdn_profile_text(profile, profile->summary.program), profile->summary.process_id,
            mdn_digest_occasion(profile), duration(profile->summary.elapsed_ns).text);
}

static void print_summary(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    const struct mdn_digest_totals *now = &report->totals, *base = &report->base_totals;
    print_title(stream, "", profile);
    if (report->base)
        print_title(stream, "The base is ", report->base);
    fprintf(stream, "\nEstimated from %" PRIu64 " samples\n", now->sites.samples);
    print_total(stream, "Live", now->sites.live_bytes, blocks(now->sites.live_blocks).text,
                report->base ? &base->sites.live_bytes : NULL);
    fprintf(stream, "  %-10s %10s  after %s\n", "Peak", size(now->sites.at_peak_bytes).text,
            duration(profile->summary.peak_ns).text);
    print_total(stream, "Total", now->sites.total_bytes, blocks(now->sites.total_blocks).text,
                report->base ? &base->sites.total_bytes : NULL);
    if (!report->has_holders) {
        fputs(profile->summary.occasion == MDN_AT_CHECKPOINT
                  ? "\nThe process was still running. For its holders, use `midden snapshot`.\n"
                  : "\nThe process ended without a snapshot, so its holders are not known.\n",
              stream);
        return;
    }
    bool compares = report->compares_holders;
    fputs("Counted, with each unsampled block as large as its cell\n", stream);
    print_total(stream, "Reachable", profile->holders.at->held_bytes,
                blocks(profile->holders.at->held_blocks).text,
                compares ? &report->base->holders.at->held_bytes : NULL);
    print_total(stream, "Lost", now->lost.held_bytes, blocks(now->lost.held_blocks).text,
                compares ? &base->lost.held_bytes : NULL);
    if (now->garbage.held_blocks)
        print_total(stream, "Garbage", now->garbage.held_bytes, "awaiting collection", NULL);
    if (!profile->summary.is_whole)
        fputs("\nSome roots could not be searched, so blocks may be called lost that are not.\n",
              stream);
}

static void print_stack(FILE *stream, const struct mdn_profile *profile, uint64_t site)
{
    uint64_t stack = profile->sites.at[site].stack;
    uint64_t telling = mdn_digest_telling_frame(profile, site);
    int left = SHOWN_FRAMES;
    for (bool past_wrappers = false; stack && left; stack = profile->stacks.at[stack].caller) {
        print_and_free(stream, 8, mdn_digest_frame(profile, profile->stacks.at[stack].frame));
        fputc('\n', stream);
        past_wrappers |= profile->stacks.at[stack].frame == telling;
        left -= past_wrappers;
    }
    if (stack || left == SHOWN_FRAMES)
        fputs(stack ? "        ...\n" : "        (no stack)\n", stream);
}

static void print_rest(FILE *stream, size_t count, const struct mdn_digest *report)
{
    if (count > report->most_rows)
        fprintf(stream, "  and %zu more; --top shows them\n", count - report->most_rows);
}

static void print_lost(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    size_t row = report->holders->first_child, count = 0;
    while (row && profile->holders.at[row].kind != MDN_HOLDER_LOST)
        row = report->holders[row].next_sibling;
    if (!row)
        return;
    fputs("\nLost: nothing points to these\n", stream);
    for (row = report->holders[row].first_child; row; row = report->holders[row].next_sibling) {
        const struct mdn_profile_holder *holder = &profile->holders.at[row];
        if (++count > report->most_rows)
            continue;
        fprintf(stream, "  %s in %s", size(holder->held_bytes).text,
                blocks(holder->held_blocks).text);
        if (report->compares_holders)
            fprintf(stream, ", %s", change(report->holders[row].growth_bytes).text);
        if (holder->site) {
            fputc('\n', stream);
            print_stack(stream, profile, holder->site);
        } else {
            fputs(", none sampled; `midden profile --sample 1` gives their stacks\n", stream);
        }
    }
    print_rest(stream, count, report);
}

static int64_t measure(const struct mdn_digest *report, size_t row, bool by_growth)
{
    return by_growth ? report->holders[row].growth_bytes
                     : (int64_t)report->profile->holders.at[row].held_bytes;
}

static struct mdn_ranking rank_children(const struct mdn_digest *report, size_t parent,
                                        bool by_growth, int64_t least)
{
    struct mdn_ranking ranking = {0};
    for (size_t row = report->holders[parent].first_child; row;
         row = report->holders[row].next_sibling) {
        uint64_t kind = report->profile->holders.at[row].kind;
        if (kind != MDN_HOLDER_LOST && kind != MDN_HOLDER_GARBAGE &&
            measure(report, row, by_growth) >= least)
            mdn_ranking_add(&ranking, row, measure(report, row, by_growth));
    }
    mdn_ranking_sort(&ranking);
    return ranking;
}

static void print_holder(FILE *stream, const struct mdn_digest *report, size_t row, bool by_growth,
                         int depth)
{
    const struct mdn_profile_holder *holder = &report->profile->holders.at[row];
    if (by_growth)
        fprintf(stream, "  %11s", change(report->holders[row].growth_bytes).text);
    fprintf(stream, "  %10s  %10s  ", size(holder->held_bytes).text,
            size(holder->retained_bytes).text);
    print_and_free(stream, 2 * (depth < MOST_INDENT ? depth : MOST_INDENT),
                   mdn_digest_holder_name(report->profile, row));
    if (holder->kind == MDN_HOLDER_BLOCKS)
        fprintf(stream, ": %s in %s", size(holder->own_bytes).text,
                blocks(holder->own_blocks).text);
    fputc('\n', stream);
}

static void print_root(FILE *stream, const struct mdn_digest *report, size_t root, bool by_growth)
{
    struct visit {
        size_t row;
        int depth;
    };
    MDN_LIST(struct visit) pending = {0};
    int64_t least = measure(report, root, by_growth) / LEAST_SHARE_OF_ROOT;
    mdn_list_push(&pending, (struct visit){root, 0});
    for (size_t lines = 0; pending.count && lines < 3 * report->most_rows; lines++) {
        struct visit visit = pending.at[--pending.count];
        print_holder(stream, report, visit.row, by_growth, visit.depth);
        struct mdn_ranking children = rank_children(report, visit.row, by_growth, least);
        while (children.count--)
            mdn_list_push(&pending,
                          (struct visit){children.at[children.count].row, visit.depth + 1});
        free(children.at);
    }
    if (pending.count)
        fputs("  and more below this root; --top shows them\n", stream);
    free(pending.at);
}

static void print_holders(FILE *stream, const struct mdn_digest *report, bool by_growth)
{
    struct mdn_ranking roots = rank_children(report, 0, by_growth, 0);
    if (roots.count)
        fprintf(stream, "\n%s\n%s  %10s  %10s  Root, and the blocks that it holds\n",
                by_growth ? "Reachable and growing, by holder" : "Holders",
                by_growth ? "       Growth" : "", "Held", "Retained");
    for (size_t i = 0; i < roots.count && i < report->most_rows; i++) {
        /* Beside the largest, a small root's insides are noise. */
        if (roots.at[i].score >= roots.at[0].score / (int64_t)(10 * report->most_rows))
            print_root(stream, report, roots.at[i].row, by_growth);
        else
            print_holder(stream, report, roots.at[i].row, by_growth, 0);
    }
    print_rest(stream, roots.count, report);
    free(roots.at);
}

enum order { BY_GROWTH, BY_LIVE, BY_PEAK, BY_TOTAL };

static void print_sites(FILE *stream, const struct mdn_digest *report, enum order order)
{
    static const char *const titles[] = {"growth", "live bytes", "peak bytes", "total bytes"};
    const struct mdn_profile *profile = report->profile;
    struct mdn_ranking ranking = {0};
    for (size_t i = 1; i < profile->sites.count; i++) {
        const struct mdn_profile_site *site = &profile->sites.at[i];
        int64_t scores[] = {report->sites[i].growth_bytes, (int64_t)site->live_bytes,
                            (int64_t)site->peak_bytes, (int64_t)site->total_bytes};
        mdn_ranking_add(&ranking, i, scores[order]);
    }
    mdn_ranking_sort(&ranking);
    bool has_stacks = order <= BY_LIVE;
    if (ranking.count)
        fprintf(stream, "\nSites, by %s\n", titles[order]);
    if (ranking.count && !has_stacks)
        fprintf(stream, "  %10s  %10s  %10s  Site\n", "Live", "Peak", "Total");
    for (size_t i = 0; i < ranking.count && i < report->most_rows; i++) {
        size_t row = ranking.at[i].row;
        const struct mdn_profile_site *site = &profile->sites.at[row];
        if (!has_stacks) {
            fprintf(stream, "  %10s  %10s  %10s", size(site->live_bytes).text,
                    size(site->peak_bytes).text, size(site->total_bytes).text);
            print_and_free(stream, 2,
                           mdn_digest_frame(profile, mdn_digest_telling_frame(profile, row)));
            fputc('\n', stream);
            continue;
        }
        if (order == BY_GROWTH)
            fprintf(stream, "  %s, to", change(ranking.at[i].score).text);
        fprintf(stream, " %s%s live in %s", order == BY_GROWTH ? "" : " ",
                size(site->live_bytes).text, blocks(site->live_blocks).text);
        if (site->lost_bytes)
            fprintf(stream, " (%s lost)", size(site->lost_bytes).text);
        fprintf(stream, "; peak %s; total %s%s\n", size(site->peak_bytes).text,
                size(site->total_bytes).text, site->collected ? "; collected" : "");
        print_stack(stream, profile, row);
    }
    print_rest(stream, ranking.count, report);
    free(ranking.at);
}

static void print_fragmentation(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_summary *summary = &report->profile->summary;
    const struct mdn_profile_site *sites = &report->totals.sites;
    fprintf(stream, "\nFragmentation\n  %-10s %10s  %.1f%% of the cells in use is rounding\n",
            "Internal", size(sites->slack_bytes).text,
            percent(sites->slack_bytes, sites->live_bytes + sites->slack_bytes));
    if (!report->has_holders)
        return;
    uint64_t free_bytes = summary->span_bytes - summary->cell_bytes;
    fprintf(stream, "  %-10s %10s  %.1f%% of the pages in use is free cells\n", "External",
            size(free_bytes).text, percent(free_bytes, summary->span_bytes));
    fprintf(stream, "  %-10s %10s  in free pages that the kernel has yet to get back\n", "Idle",
            size(summary->idle_bytes).text);
}

static void print_pauses(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    if (!report->totals.pauses)
        return;
    fprintf(stream,
            "\nCollector pauses\n  %" PRIu64 " took %s, %.1f%% of the time; the longest %s\n",
            report->totals.pauses, duration(profile->summary.total_pause_ns).text,
            percent(profile->summary.total_pause_ns, profile->summary.elapsed_ns),
            duration(profile->summary.longest_pause_ns).text);
    for (size_t i = 0; i < profile->pauses.count; i++)
        fprintf(stream, "  %10" PRIu64 "  under %s\n", profile->pauses.at[i].count,
                duration(profile->pauses.at[i].below_ns).text);
}

void mdn_profile_report_path(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    uint64_t kind = profile->holders.at[profile->path.at->holder].kind;
    if (kind < MDN_HOLDER_GLOBAL)
        fprintf(stream, "No root holds the block: it is %s\n",
                kind == MDN_HOLDER_LOST ? "lost" : "garbage, awaiting collection");
    else
        fprintf(stream, "The block retains %s, and is held by\n  %10s  %10s\n",
                size(profile->summary.asked_retained_bytes).text, "Held", "Retained");
    for (size_t i = kind < MDN_HOLDER_GLOBAL; i < profile->path.count; i++) {
        struct mdn_profile_step step = profile->path.at[i];
        const struct mdn_profile_holder *holder = &profile->holders.at[step.holder];
        if (kind >= MDN_HOLDER_GLOBAL)
            fprintf(stream, "  %10s  %10s", size(holder->held_bytes).text,
                    size(holder->retained_bytes).text);
        fputs(i ? "  -> " : "  ", stream);
        print_and_free(stream, 0, mdn_digest_holder_name(profile, step.holder));
        if (step.blocks > 1)
            fprintf(stream, ", through %s", blocks(step.blocks).text);
        fputc('\n', stream);
    }
}

void mdn_profile_report_text(FILE *stream, const struct mdn_digest *report)
{
    print_summary(stream, report);
    if (report->profile->path.count) {
        fputc('\n', stream);
        mdn_profile_report_path(stream, report);
    }
    print_lost(stream, report);
    if (report->compares_holders)
        print_holders(stream, report, true);
    if (report->base)
        print_sites(stream, report, BY_GROWTH);
    print_holders(stream, report, false);
    print_sites(stream, report, BY_LIVE);
    print_sites(stream, report, BY_PEAK);
    print_sites(stream, report, BY_TOTAL);
    print_fragmentation(stream, report);
    print_pauses(stream, report);
}

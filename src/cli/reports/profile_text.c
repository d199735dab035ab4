/* The report for a terminal. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/reports/profile.h"
#include "cli/reports/profile_words.h"

enum { SHOWN_FRAMES = 8, SHOWN_WRAPPERS = 4 };
enum { MOST_INDENT = 16, LEAST_SHARE_OF_ROOT = 50, LEAST_PERCENT = 5 };

static struct mdn_figure blocks(uint64_t count)
{
    struct mdn_figure figure;
    snprintf(figure.text, sizeof figure.text, "%" PRIu64 " block%s", count, count == 1 ? "" : "s");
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
    fprintf(stream, "  %-10s %10s  %s", label, mdn_figure_size(bytes).text, detail);
    if (base_bytes)
        fprintf(stream, ", %s since the base",
                mdn_figure_change((int64_t)(bytes - *base_bytes)).text);
    fputc('\n', stream);
}

static void print_title(FILE *stream, const char *lead, const struct mdn_profile *profile)
{
    fputs(lead, stream);
    print_and_free(stream, 0, mdn_profile_title(profile));
    fputc('\n', stream);
}

static void print_estimates(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_site *now = &report->totals.sites, *base = &report->base_totals.sites;
    fprintf(stream, "\nEstimated from %" PRIu64 " samples%s\n", now->samples,
            report->profile->summary.is_late ? ", of what was allocated while sampling was on"
                                             : "");
    print_total(stream, "Live", now->live_bytes, blocks(now->live_blocks).text,
                report->base ? &base->live_bytes : NULL);
    fprintf(stream, "  %-10s %10s  after %s\n", "Peak", mdn_figure_size(now->at_peak_bytes).text,
            mdn_figure_duration(report->profile->summary.peak_ns).text);
    print_total(stream, "Total", now->total_bytes, blocks(now->total_blocks).text,
                report->base ? &base->total_bytes : NULL);
}

static void print_counts(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_holder *roots = report->profile->holders.at;
    const struct mdn_digest_totals *now = &report->totals;
    bool compares = report->compares_holders;
    fputs("Counted, with each unsampled block as large as its cell\n", stream);
    print_total(stream, "Reachable", roots->held_bytes, blocks(roots->held_blocks).text,
                compares ? &report->base->holders.at->held_bytes : NULL);
    print_total(stream, "Lost", now->lost.held_bytes, blocks(now->lost.held_blocks).text,
                compares ? &report->base_totals.lost.held_bytes : NULL);
    if (now->garbage.held_blocks)
        print_total(stream, "Garbage", now->garbage.held_bytes, "awaiting collection", NULL);
}

static void print_resident(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_summary *now = &report->profile->summary;
    const struct mdn_profile_summary *base = report->base ? &report->base->summary : NULL;
    char detail[64];
    snprintf(detail, sizeof detail, "now (%s at most)",
             mdn_figure_size(now->peak_resident_bytes).text);
    fputs("The whole process, by the kernel's count\n", stream);
    print_total(stream, "Resident", now->resident_bytes, detail,
                base && base->resident_bytes ? &base->resident_bytes : NULL);
}

/* Breaks it between words. */
static void print_paragraph(FILE *stream, const char *text)
{
    enum { COLUMNS = 96 };
    for (size_t column = 0, length; *text; text += length + (text[length] == ' ')) {
        length = strcspn(text, " ");
        bool fits = column && column + length < COLUMNS;
        fprintf(stream, "%c%.*s", fits ? ' ' : '\n', (int)length, text);
        column = (fits ? column + 1 : 0) + length;
    }
    fputc('\n', stream);
}

static void print_summary(FILE *stream, const struct mdn_digest *report)
{
    print_title(stream, "", report->profile);
    if (report->base)
        print_title(stream, "The base is ", report->base);
    if (report->profile->summary.sample_bytes)
        print_estimates(stream, report);
    else
        fputc('\n', stream);
    if (report->has_holders)
        print_counts(stream, report);
    if (report->profile->summary.resident_bytes)
        print_resident(stream, report);
    struct mdn_caveats caveats = mdn_profile_caveats(report);
    for (size_t i = 0; i < caveats.count; i++) {
        print_paragraph(stream, caveats.at[i]);
        free(caveats.at[i]);
    }
    free(caveats.at);
}

static void print_frame(FILE *stream, const struct mdn_profile *profile, uint64_t stack)
{
    print_and_free(stream, 8, mdn_digest_frame(profile, profile->stacks.at[stack].frame));
    fputc('\n', stream);
}

/* Of many wrappers, the outermost says most: it is what the site called. */
static void print_stack(FILE *stream, const struct mdn_profile *profile, uint64_t site)
{
    const struct mdn_profile_stack *stacks = profile->stacks.at;
    uint64_t stack = profile->sites.at[site].stack;
    uint64_t telling = mdn_digest_telling_frame(profile, site);
    if (!stack)
        fputs("        (no stack)\n", stream);
    int wrappers = 0;
    for (uint64_t at = stack; at && stacks[at].frame != telling; at = stacks[at].caller)
        wrappers++;
    if (wrappers > SHOWN_WRAPPERS)
        fprintf(stream, "        (%d frames of allocators and the standard library)\n",
                wrappers - 1);
    for (bool folds = wrappers > SHOWN_WRAPPERS; folds && wrappers > 1; wrappers--)
        stack = stacks[stack].caller;
    for (int left = wrappers + SHOWN_FRAMES; stack && left; left--, stack = stacks[stack].caller)
        print_frame(stream, profile, stack);
    if (stack)
        fputs("        ...\n", stream);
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
        fprintf(stream, "  %s in %s", mdn_figure_size(holder->held_bytes).text,
                blocks(holder->held_blocks).text);
        if (report->compares_holders)
            fprintf(stream, ", %s", mdn_figure_change(report->holders[row].growth_bytes).text);
        if (holder->site) {
            fputc('\n', stream);
            print_stack(stream, profile, holder->site);
        } else {
            fprintf(stream, ", none sampled; %s\n", mdn_profile_advice_on_stacks(profile));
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
        fprintf(stream, "  %11s", mdn_figure_change(report->holders[row].growth_bytes).text);
    fprintf(stream, "  %10s  %10s  ", mdn_figure_size(holder->held_bytes).text,
            mdn_figure_size(holder->retained_bytes).text);
    print_and_free(stream, 2 * (depth < MOST_INDENT ? depth : MOST_INDENT),
                   mdn_digest_holder_name(report->profile, row));
    if (holder->kind == MDN_HOLDER_BLOCKS)
        fprintf(stream, ": %s in %s", mdn_figure_size(holder->own_bytes).text,
                blocks(holder->own_blocks).text);
    double others = percent(holder->other_bytes, holder->own_bytes);
    if (others >= (double)LEAST_PERCENT) {
        fprintf(stream, "; %.0f%% %s", others,
                !holder->other_site                ? "not sampled"
                : report->profile->summary.is_late ? "not sampled or from others, such as "
                                                   : "from others, such as ");
        if (holder->other_site)
            print_and_free(stream, 0, mdn_digest_site_name(report->profile, holder->other_site));
    }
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

static int64_t shrinkage(int64_t growth_bytes)
{
    return growth_bytes < 0 ? (int64_t) - (uint64_t)growth_bytes : 0;
}

static void print_shrunken_roots(FILE *stream, const struct mdn_digest *report)
{
    struct mdn_ranking roots = {0};
    for (size_t row = report->holders->first_child; row; row = report->holders[row].next_sibling)
        if (report->profile->holders.at[row].kind >= MDN_HOLDER_GLOBAL)
            mdn_ranking_add(&roots, row, shrinkage(report->holders[row].growth_bytes));
    mdn_ranking_sort(&roots);
    if (roots.count)
        fprintf(stream, "\nShrinking or gone, by holder\n  %11s  %10s  %10s  Root\n", "Growth",
                "Held", "Retained");
    for (size_t i = 0; i < roots.count && i < report->most_rows; i++)
        print_holder(stream, report, roots.at[i].row, true, 0);
    print_rest(stream, roots.count, report);
    free(roots.at);
}

/* The first three show stacks. */
enum order { BY_GROWTH, BY_SHRINKAGE, BY_LIVE, BY_PEAK, BY_TOTAL };

static void print_site_with_stack(FILE *stream, const struct mdn_digest *report, size_t row,
                                  bool has_growth)
{
    const struct mdn_profile_site *site = &report->profile->sites.at[row];
    if (has_growth)
        fprintf(stream, "  %s, to", mdn_figure_change(report->sites[row].growth_bytes).text);
    fprintf(stream, " %s%s live in %s", has_growth ? "" : " ",
            mdn_figure_size(site->live_bytes).text, blocks(site->live_blocks).text);
    if (site->lost_bytes)
        fprintf(stream, " (%s lost)", mdn_figure_size(site->lost_bytes).text);
    fprintf(stream, "; %s at the peak; total %s%s\n", mdn_figure_size(site->at_peak_bytes).text,
            mdn_figure_size(site->total_bytes).text, site->collected ? "; collected" : "");
    print_stack(stream, report->profile, row);
}

static void print_site_as_row(FILE *stream, const struct mdn_profile *profile, size_t row)
{
    const struct mdn_profile_site *site = &profile->sites.at[row];
    fprintf(stream, "  %10s  %11s  %10s  %10s", mdn_figure_size(site->live_bytes).text,
            mdn_figure_size(site->at_peak_bytes).text, mdn_figure_size(site->peak_bytes).text,
            mdn_figure_size(site->total_bytes).text);
    print_and_free(stream, 2, mdn_digest_site_name(profile, row));
    fputc('\n', stream);
}

static void print_sites(FILE *stream, const struct mdn_digest *report, enum order order)
{
    static const char *const titles[] = {"growth", "shrinkage", "live bytes",
                                         "peak bytes: what each had when the heap peaked",
                                         "total bytes"};
    const struct mdn_profile *profile = report->profile;
    struct mdn_ranking ranking = {0};
    for (size_t i = 1; i < profile->sites.count; i++) {
        const struct mdn_profile_site *site = &profile->sites.at[i];
        int64_t scores[] = {report->sites[i].growth_bytes, shrinkage(report->sites[i].growth_bytes),
                            (int64_t)site->live_bytes, (int64_t)site->at_peak_bytes,
                            (int64_t)site->total_bytes};
        mdn_ranking_add(&ranking, i, scores[order]);
    }
    mdn_ranking_sort(&ranking);
    bool has_stacks = order <= BY_LIVE;
    if (ranking.count)
        fprintf(stream, "\nSites, by %s\n", titles[order]);
    if (ranking.count && !has_stacks)
        fprintf(stream, "  %10s  %11s  %10s  %10s  Site\n", "Live", "At the peak", "Own peak",
                "Total");
    for (size_t i = 0; i < ranking.count && i < report->most_rows; i++) {
        if (has_stacks)
            print_site_with_stack(stream, report, ranking.at[i].row, order < BY_LIVE);
        else
            print_site_as_row(stream, profile, ranking.at[i].row);
    }
    print_rest(stream, ranking.count, report);
    free(ranking.at);
}

static void print_resident_parts(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_summary *now = &report->profile->summary;
    bool compares = report->base && mdn_profile_has_resident_parts(report->base);
    fprintf(stream, "\nThe %s resident is in\n", mdn_figure_size(now->resident_bytes).text);
    for (size_t part = 0; part < MDN_RESIDENT_PARTS; part++) {
        const uint64_t *base_bytes = compares ? &report->base->summary.resident_parts[part] : NULL;
        if (!now->resident_parts[part] && !(base_bytes && *base_bytes))
            continue;
        fprintf(stream, "  %-10s %10s", mdn_resident_names[part].label,
                mdn_figure_size(now->resident_parts[part]).text);
        if (base_bytes)
            fprintf(stream, "  %11s",
                    mdn_figure_change((int64_t)(now->resident_parts[part] - *base_bytes)).text);
        fprintf(stream, "  %s\n", mdn_resident_names[part].meaning);
    }
}

static void print_fragmentation(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_summary *summary = &report->profile->summary;
    const struct mdn_profile_site *sites = &report->totals.sites;
    fputs("\nFragmentation\n", stream);
    if (summary->sample_bytes)
        fprintf(stream, "  %-10s %10s  %.1f%% of the %s is rounding\n", "Internal",
                mdn_figure_size(sites->slack_bytes).text,
                percent(sites->slack_bytes, sites->live_bytes + sites->slack_bytes),
                summary->is_late ? "sampled sites' cells" : "cells in use");
    if (!report->has_holders)
        return;
    uint64_t free_bytes = summary->span_bytes - summary->cell_bytes;
    fprintf(stream, "  %-10s %10s  %.1f%% of the pages in use is free cells\n", "External",
            mdn_figure_size(free_bytes).text, percent(free_bytes, summary->span_bytes));
    fprintf(stream, "  %-10s %10s  in free pages that the kernel has yet to get back\n", "Idle",
            mdn_figure_size(summary->idle_bytes).text);
}

static void print_pauses(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    if (!report->totals.pauses)
        return;
    fprintf(stream,
            "\nCollector pauses\n  %" PRIu64 " took %s, %.1f%% of the time; the longest %s\n",
            report->totals.pauses, mdn_figure_duration(profile->summary.total_pause_ns).text,
            percent(profile->summary.total_pause_ns, profile->summary.elapsed_ns),
            mdn_figure_duration(profile->summary.longest_pause_ns).text);
    for (size_t i = 0; i < profile->pauses.count; i++)
        fprintf(stream, "  %10" PRIu64 "  under %s\n", profile->pauses.at[i].count,
                mdn_figure_duration(profile->pauses.at[i].below_ns).text);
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
                mdn_figure_size(profile->summary.asked_retained_bytes).text, "Held", "Retained");
    for (size_t i = kind < MDN_HOLDER_GLOBAL; i < profile->path.count; i++) {
        struct mdn_profile_step step = profile->path.at[i];
        const struct mdn_profile_holder *holder = &profile->holders.at[step.holder];
        if (kind >= MDN_HOLDER_GLOBAL)
            fprintf(stream, "  %10s  %10s", mdn_figure_size(holder->held_bytes).text,
                    mdn_figure_size(holder->retained_bytes).text);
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
    if (report->compares_holders) {
        print_holders(stream, report, true);
        print_shrunken_roots(stream, report);
    }
    if (report->base) {
        print_sites(stream, report, BY_GROWTH);
        print_sites(stream, report, BY_SHRINKAGE);
    }
    print_holders(stream, report, false);
    print_sites(stream, report, BY_LIVE);
    print_sites(stream, report, BY_PEAK);
    print_sites(stream, report, BY_TOTAL);
    if (mdn_profile_has_resident_parts(report->profile))
        print_resident_parts(stream, report);
    print_fragmentation(stream, report);
    print_pauses(stream, report);
}

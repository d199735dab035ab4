/* The report as Valgrind's Massif writes one, for ms_print and massif-visualizer: the heap over
   time, with a tree of callers at its peak and at its end. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/common/index.h"
#include "cli/reports/profile.h"

enum { MOMENTS_PER_SNAPSHOT = 4, NS_PER_MS = 1000000 };

/* Sites' stacks, merged from their innermost frames out. Node 0 is the top. */
struct node {
    uint64_t frame, bytes;
    struct mdn_ranking callers;
};

struct tree {
    MDN_LIST(struct node) nodes;
};

static struct tree grow_tree(const struct mdn_profile *profile, bool at_peak)
{
    struct tree tree = {0};
    struct mdn_index rows = {0};
    mdn_list_push(&tree.nodes, (struct node){0});
    for (size_t i = 1; i < profile->sites.count; i++) {
        const struct mdn_profile_site *site = &profile->sites.at[i];
        uint64_t bytes = at_peak ? site->at_peak_bytes : site->live_bytes, node = 0;
        tree.nodes.at[0].bytes += bytes;
        for (uint64_t stack = site->stack; bytes && (stack || !node);
             stack = profile->stacks.at[stack].caller) {
            uint64_t frame = profile->stacks.at[stack].frame;
            uint64_t *row = mdn_index_put(&rows, node, frame);
            if (!*row) {
                *row = mdn_list_push(&tree.nodes, (struct node){.frame = frame});
                mdn_ranking_add(&tree.nodes.at[node].callers, *row, 1);
            }
            tree.nodes.at[node = *row].bytes += bytes;
        }
    }
    free(rows.entries);
    return tree;
}

/* ms_print takes the rest of a line after '#' for a comment. */
static void print_name(FILE *stream, const char *name)
{
    for (; *name; name++)
        fputc(*name == '#' ? '_' : *name, stream);
    fputc('\n', stream);
}

static void print_tree(FILE *stream, const struct mdn_profile *profile, struct tree *tree)
{
    struct visit {
        size_t node;
        int depth;
    };
    MDN_LIST(struct visit) pending = {0};
    mdn_list_push(&pending, (struct visit){0, 0});
    while (pending.count) {
        struct visit visit = pending.at[--pending.count];
        struct node *node = &tree->nodes.at[visit.node];
        fprintf(stream, "%*sn%zu: %" PRIu64 " ", visit.depth, "", node->callers.count, node->bytes);
        if (visit.node) {
            char *name = mdn_digest_frame(profile, node->frame);
            fprintf(stream, "0x%" PRIX64 ": ", profile->frames.at[node->frame].offset);
            print_name(stream, name);
            free(name);
        } else {
            fputs("(heap allocation functions) malloc/new/new[], --alloc-fns, etc.\n", stream);
        }
        for (size_t i = 0; i < node->callers.count; i++)
            node->callers.at[i].score = (int64_t)tree->nodes.at[node->callers.at[i].row].bytes;
        mdn_ranking_sort(&node->callers);
        for (size_t i = node->callers.count; i-- > 0;)
            mdn_list_push(&pending, (struct visit){node->callers.at[i].row, visit.depth + 1});
        free(node->callers.at);
    }
    free(pending.at);
    free(tree->nodes.at);
}

/* Massif's extra bytes are the allocator's overhead; here, all of the heap that is not live. */
static void print_snapshot(FILE *stream, size_t *number, struct mdn_profile_moment moment,
                           const char *tree)
{
    fprintf(stream,
            "#-----------\nsnapshot=%zu\n#-----------\ntime=%" PRIu64 "\nmem_heap_B=%" PRIu64
            "\nmem_heap_extra_B=%" PRIu64 "\nmem_stacks_B=0\nheap_tree=%s\n",
            (*number)++, moment.time_ns / NS_PER_MS, moment.live_bytes,
            moment.heap_bytes > moment.live_bytes ? moment.heap_bytes - moment.live_bytes : 0,
            tree);
}

static void print_detailed(FILE *stream, size_t *number, const struct mdn_profile *profile,
                           struct mdn_profile_moment moment, bool at_peak)
{
    struct tree tree = grow_tree(profile, at_peak);
    moment.live_bytes = tree.nodes.at[0].bytes;
    print_snapshot(stream, number, moment, at_peak ? "peak" : "detailed");
    print_tree(stream, profile, &tree);
}

void mdn_profile_report_massif(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile *profile = report->profile;
    const struct mdn_profile_summary *summary = &profile->summary;
    size_t number = 0;
    bool is_past_peak = false;
    fputs("desc: midden profile\ncmd: ", stream);
    print_name(stream, summary->program ? mdn_profile_text(profile, summary->program) : "?");
    fputs("time_unit: ms\n", stream);
    print_snapshot(stream, &number, (struct mdn_profile_moment){0}, "empty");
    for (size_t i = 0; i < profile->moments.count; i++) {
        struct mdn_profile_moment moment = profile->moments.at[i];
        if (!is_past_peak && moment.time_ns >= summary->peak_ns) {
            is_past_peak = true;
            print_detailed(stream, &number, profile, moment, true);
        } else if (i % MOMENTS_PER_SNAPSHOT == 0) {
            print_snapshot(stream, &number, moment, "empty");
        }
    }
    struct mdn_profile_moment end = {.time_ns = summary->elapsed_ns,
                                     .heap_bytes = summary->heap_bytes};
    print_detailed(stream, &number, profile, end, false);
}

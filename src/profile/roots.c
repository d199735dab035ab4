/* The roots of a graph: the collector's, and those of a program that was not written for one. */
#include <link.h>

#include "gc/collector.h"
#include "os/libc_threads.h"
#include "profile/graph.h"
#include "profile/ledger.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

struct listing {
    struct mdn_root_visitor visitor;
    struct mdn_array *roots;
    struct mdn_range own_data;
    bool hidden, failed;
};

static void add(struct listing *listing, struct mdn_listed_root listed)
{
    listed.root.start = mdn_align_up(listed.root.start, sizeof(uintptr_t));
    listed.root.end = mdn_align_down(listed.root.end, sizeof(uintptr_t));
    if (listed.root.start < listed.root.end)
        listing->failed |= !mdn_array_push(listing->roots, &listed, sizeof listed);
}

/* Our own globals remember addresses, but hold nothing. */
static void add_unless_ours(struct listing *listing, struct mdn_listed_root listed)
{
    struct mdn_listed_root below = listed, above = listed;
    below.root.end = mdn_min(listed.root.end, listing->own_data.start);
    above.root.start = mdn_max(listed.root.start, listing->own_data.end);
    add(listing, below);
    add(listing, above);
}

static void visit_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    static const uint8_t kinds[] = {
        [MDN_ROOT_REGISTERS] = MDN_GRAPH_STACK,
        [MDN_ROOT_STACK] = MDN_GRAPH_STACK,
        [MDN_ROOT_THREAD_LOCAL] = MDN_GRAPH_THREAD_LOCAL,
        [MDN_ROOT_GLOBAL] = MDN_GRAPH_GLOBAL,
        [MDN_ROOT_ADDED] = MDN_GRAPH_DECLARED,
    };
    struct listing *listing = (struct listing *)visitor;
    struct mdn_listed_root listed = {
        .root = {.start = root->range.start,
                 .end = root->range.end,
                 .kind = listing->hidden ? MDN_GRAPH_MAPPING : kinds[root->kind],
                 .thread_id = root->thread ? root->thread->id : 0},
        .anchor = root->segment ? root->range.start : 0,
        .fragile = root->fragile,
    };
    if (root->range.start - (uintptr_t)mdn_ledger() >= sizeof(struct mdn_ledger))
        add_unless_ours(listing, listed);
}

static struct mdn_range find_own_data(void)
{
    const struct mdn_array *segments = &mdn_world_census()->objects.segments;
    for (size_t i = 0; i < segments->count; i++) {
        struct mdn_range range = ((const struct mdn_segment *)segments->items)[i].range;
        if (mdn_range_holds(range, (uintptr_t)&mdn_map))
            return range;
    }
    return (struct mdn_range){0, 0};
}

static uintptr_t anchor_of_tls_module(size_t number)
{
    for (const struct link_map *object = _r_debug.r_map; object; object = object->l_next)
        if (mdn_libc_tls_module((uintptr_t)object) == number)
            return (uintptr_t)object->l_ld;
    return 0;
}

/* The usual roots cover these too, but do not say whose variables they are. */
static void add_tls_blocks(struct listing *listing)
{
    const struct mdn_array *modules = &mdn_world_census()->objects.tls_modules;
    for (size_t i = 0; i < modules->count; i++) {
        struct mdn_tls_module module = ((const struct mdn_tls_module *)modules->items)[i];
        uintptr_t anchor = anchor_of_tls_module(module.number);
        for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
            if (!thread->thread_pointer || mdn_load(&thread->state) == MDN_THREAD_HELPER)
                continue;
            uintptr_t block =
                mdn_libc_tls_block(thread->thread_pointer, module.number, &(struct mdn_window){0});
            struct mdn_graph_root root = {
                block, block + module.bytes, {0}, MDN_GRAPH_THREAD_LOCAL, thread->id};
            if (block)
                add(listing, (struct mdn_listed_root){root, anchor, true});
        }
    }
}

/* The precise heaps' blocks are not in the graph, but may point into it. */
static void add_other_heaps(struct listing *listing)
{
    for (const struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span)) {
        struct mdn_graph_root root = {
            span->start, span->start + mdn_span_bytes(span), {0}, MDN_GRAPH_MAPPING, 0};
        if (span->tag != MDN_TAG_MALLOC && !mdn_gc_owns(span))
            add(listing, (struct mdn_listed_root){root, 0, true});
    }
}

bool mdn_graph_list_roots(struct mdn_array *roots)
{
    struct listing listing = {{.visit = visit_root}, roots, find_own_data(), false, false};
    bool found = mdn_hidden_roots_find(false);
    add_tls_blocks(&listing);
    mdn_roots_visit(&listing.visitor);
    listing.hidden = true;
    mdn_hidden_roots_visit(&listing.visitor, false);
    add_other_heaps(&listing);
    return found && !listing.failed;
}

/* Who holds each block.

   A breadth-first search from the roots gives every block to the one that is nearest to it, with
   globals going before thread-locals and those before stacks. As it goes it sorts the blocks into a
   tree of groups, each the blocks of one key that its parent's blocks point to. A step that has
   been taken before on the way from the root leads back to the group that it led to then, so a
   list of any length is one group, or one loop of groups.

   A group retains the blocks below it that cannot be reached around it. Each block has a bit for
   each group on its way from the root, which is cleared when the search meets it again by a way
   that avoids that group; the loss then spreads to all that it points to. A block has only so many
   bits to lose, so the whole is linear. Stacks and mappings are full of passing and stale pointers,
   so they take nothing from what the other roots retain. */
#include <stdlib.h>
#include <sys/mman.h>

#include "cli/analysis/heap/parts.h"

/* Past these, blocks stay in the group that points to them. */
enum { MOST_DEPTH = 31, MOST_GROUPS = 1 << 19 };

struct queue {
    uint32_t *cells;
    size_t head, tail;
};

struct search {
    struct mdn_reach *reach;
    struct queue reached;
    MDN_LIST(uint32_t) narrowed; /* cells whose loss has yet to spread */
    struct mdn_index steps;
    size_t settled_groups; /* the blocks of those below this lose no more */
};

void *mdn_reach_table(size_t count, size_t item_bytes)
{
    const size_t huge_bytes = 2 * MDN_MIB;
    void *table = mdn_zeroed(count, item_bytes);
    uintptr_t start = mdn_align_up((uintptr_t)table, huge_bytes);
    uintptr_t end = mdn_align_down((uintptr_t)table + count * item_bytes, huge_bytes);
    if (start < end)
        madvise((void *)start, end - start, MADV_HUGEPAGE);
    return table;
}

struct edges {
    const uint32_t *at, *end;
};

MDN_FAST struct edges edges_of(const struct mdn_graph_view *graph, uint32_t cell)
{
    uint32_t first = cell ? graph->cells[cell - 1] & ~MDN_GRAPH_IN_USE : 0;
    uint32_t end = graph->cells[cell] & ~MDN_GRAPH_IN_USE;
    if (mdn_unlikely(first > end || end > graph->edge_count))
        mdn_study_require(false);
    return (struct edges){graph->edges + first, graph->edges + end};
}

/* NULL unless it is in use. */
MDN_FAST struct mdn_reached *block_at(const struct mdn_reach *reach, uint32_t cell)
{
    return cell < reach->graph->cell_count && reach->cells[cell].shape ? &reach->cells[cell] : NULL;
}

static uint32_t take_new_step(struct mdn_reach *reach, uint32_t from, const struct mdn_shape *shape)
{
    const struct mdn_group *groups = reach->groups.at, source = groups[from];
    if (source.key == shape->key)
        return from;
    for (uint32_t above = from; groups[above].parent; above = groups[above].parent)
        if (groups[above].key == shape->key && groups[groups[above].parent].key == source.key)
            return above;
    if (source.depth && (source.depth == MOST_DEPTH || reach->groups.count >= MOST_GROUPS))
        return from;
    return (uint32_t)mdn_list_push(&reach->groups,
                                   (struct mdn_group){.parent = from,
                                                      .root = source.root,
                                                      .key = shape->key,
                                                      .depth = source.depth + 1,
                                                      .cell_bytes = shape->cell_bytes});
}

static uint32_t step(struct search *search, uint32_t from, const struct mdn_shape *shape)
{
    struct mdn_reach *reach = search->reach;
    if (reach->groups.at[from].last_key != shape->key) {
        uint64_t *to = mdn_index_put(&search->steps, from, shape->key);
        if (!*to)
            *to = take_new_step(reach, from, shape);
        reach->groups.at[from].last_key = shape->key;
        reach->groups.at[from].last_step = (uint32_t)*to;
    }
    return reach->groups.at[from].last_step;
}

/* The bits of a group and of those above it. */
MDN_FAST uint32_t bits_down_to(const struct mdn_group *group)
{
    return UINT32_MAX >> (MOST_DEPTH - group->depth);
}

static void claim(struct search *search, struct mdn_reached *block, uint32_t from, uint32_t bits)
{
    const struct mdn_shape *shape = &search->reach->shapes.at[block->shape];
    block->group = step(search, from, shape);
    struct mdn_group *group = &search->reach->groups.at[block->group];
    block->dominators = (bits & bits_down_to(group)) | UINT32_C(1) << group->depth;
    group->bytes += shape->bytes;
    group->blocks++;
    if (group->cell_bytes != shape->cell_bytes)
        group->cell_bytes = 0;
}

static uint32_t common_bits(const struct mdn_group *groups, uint32_t a, uint32_t b)
{
    if (groups[a].root != groups[b].root)
        return 0;
    while (a != b) { /* a parent has a lower number than its children */
        if (a > b)
            a = groups[a].parent;
        else
            b = groups[b].parent;
    }
    return bits_down_to(&groups[a]);
}

/* Notes another way to a block, from a group's block with these dominators. */
MDN_FAST void narrow(struct search *search, struct mdn_reached *block, uint32_t from, uint32_t bits)
{
    if (!(block->dominators & (block->dominators - 1)) || block->group < search->settled_groups)
        return;
    const struct mdn_group *groups = search->reach->groups.at;
    uint32_t own = UINT32_C(1) << groups[block->group].depth;
    uint32_t kept = block->dominators & (own | (bits & common_bits(groups, from, block->group)));
    if (kept != block->dominators && !block->is_queued) {
        block->is_queued = true;
        mdn_list_push(&search->narrowed, (uint32_t)(block - search->reach->cells));
    }
    block->dominators = kept;
}

/* `source` is a cell plus one, or 0 for a root. */
MDN_FAST void meet(struct search *search, uint32_t cell, uint32_t from, uint32_t source)
{
    struct mdn_reach *reach = search->reach;
    struct mdn_reached *block = block_at(reach, cell);
    uint32_t bits = source ? reach->cells[source - 1].dominators : 1;
    if (block && !block->group) {
        claim(search, block, from, bits);
        block->is_queued = true;
        search->reached.cells[search->reached.tail++] = cell;
        if (reach->sources)
            reach->sources[cell] = source;
    } else if (block) {
        narrow(search, block, from, bits);
    }
}

/* Fetches ahead for a cell that is soon to leave the queue. */
MDN_FAST uint32_t pop(const struct mdn_reach *reach, struct queue *queue)
{
    enum { AHEAD = 8 };
    const struct mdn_graph_view *graph = reach->graph;
    if (queue->tail - queue->head > 3 * (size_t)AHEAD) {
        __builtin_prefetch(&graph->cells[queue->cells[queue->head + 3 * (size_t)AHEAD]]);
        __builtin_prefetch(edges_of(graph, queue->cells[queue->head + 2 * (size_t)AHEAD]).at);
        struct edges edges = edges_of(graph, queue->cells[queue->head + AHEAD]);
        for (int i = 0; i < 4 && edges.at < edges.end; i++)
            __builtin_prefetch(&reach->cells[*edges.at++]);
    }
    return queue->cells[queue->head++];
}

MDN_FAST void follow(struct search *search, uint32_t cell)
{
    struct mdn_reached *block = &search->reach->cells[cell];
    block->is_queued = false;
    for (struct edges edges = edges_of(search->reach->graph, cell); edges.at < edges.end;
         edges.at++)
        meet(search, *edges.at, block->group, cell + 1);
}

static void search_from_roots(struct search *search, enum mdn_holder_kind kind)
{
    struct mdn_reach *reach = search->reach;
    for (size_t i = 0; i < reach->named->words.count; i++) {
        struct mdn_root_word word = reach->named->words.at[i];
        if (reach->named->roots.at[word.root].kind == kind)
            meet(search, word.cell, MDN_GROUP_FIRST_ROOT + word.root, 0);
    }
    while (search->reached.head < search->reached.tail)
        follow(search, pop(reach, &search->reached));
}

static void spread_losses(struct search *search)
{
    while (search->narrowed.count) {
        struct queue round = {search->narrowed.at, 0, search->narrowed.count};
        search->narrowed.at = NULL;
        search->narrowed.count = 0;
        while (round.head < round.tail)
            follow(search, pop(search->reach, &round));
        free(round.cells);
    }
}

static void credit_dominators(struct mdn_group *groups, struct mdn_group *group)
{
    struct mdn_group *above = group;
    for (uint32_t bits = group->pending_bits; bits; above = &groups[above->parent]) {
        above->retained_bytes += bits >> above->depth ? group->pending_bytes : 0;
        bits &= bits_down_to(above) >> 1;
    }
    group->pending_bytes = 0;
}

/* Neighbours in a group mostly have the same dominators, so they are credited together. */
static void sum_retained(struct mdn_reach *reach)
{
    struct mdn_group *groups = reach->groups.at;
    for (size_t cell = 0; cell < reach->graph->cell_count; cell++) {
        const struct mdn_reached *block = &reach->cells[cell];
        struct mdn_group *group = &groups[block->group];
        if (block->dominators != group->pending_bits)
            credit_dominators(groups, group);
        group->pending_bits = block->dominators;
        group->pending_bytes += reach->shapes.at[block->shape].bytes;
    }
    for (size_t i = 0; i < reach->groups.count; i++)
        credit_dominators(groups, &groups[i]);
}

static void discard(struct search *search, uint32_t cell)
{
    struct mdn_reached *block = block_at(search->reach, cell);
    if (block && !block->group) {
        claim(search, block, MDN_GROUP_GARBAGE, 1);
        search->reached.cells[search->reached.tail++] = cell;
    }
}

/* Collected blocks are not lost, and nor is what they point to, which a finalizer may free. */
static void sort_the_unreached(struct search *search)
{
    struct mdn_reach *reach = search->reach;
    for (uint32_t cell = 0; cell < reach->graph->cell_count; cell++)
        if (reach->shapes.at[reach->cells[cell].shape].collected)
            discard(search, cell);
    while (search->reached.head < search->reached.tail) {
        struct edges edges = edges_of(reach->graph, pop(reach, &search->reached));
        for (; edges.at < edges.end; edges.at++)
            discard(search, *edges.at);
    }
    for (uint32_t cell = 0; cell < reach->graph->cell_count; cell++)
        if (reach->cells[cell].shape && !reach->cells[cell].group)
            claim(search, &reach->cells[cell], MDN_GROUP_LOST, 1);
}

void mdn_reach_all(struct mdn_reach *reach)
{
    struct search search = {
        .reach = reach,
        .reached.cells = mdn_reach_table(reach->graph->cell_count, sizeof(uint32_t)),
    };
    for (uint32_t root = 0; root < MDN_GROUP_FIRST_ROOT + reach->named->roots.count; root++)
        mdn_list_push(&reach->groups, (struct mdn_group){.root = root});
    for (enum mdn_holder_kind kind = MDN_HOLDER_GLOBAL; kind < MDN_HOLDER_STACK; kind++)
        search_from_roots(&search, kind);
    spread_losses(&search);
    search.settled_groups = reach->groups.count;
    search_from_roots(&search, MDN_HOLDER_STACK);
    search_from_roots(&search, MDN_HOLDER_MAPPING);
    spread_losses(&search);
    sort_the_unreached(&search);
    sum_retained(reach);
    free(search.reached.cells);
    free(search.steps.entries);
}

static void visit(const struct mdn_reach *reach, struct queue *queue, bool *seen, uint32_t cell)
{
    if (block_at(reach, cell) && !seen[cell]) {
        seen[cell] = true;
        queue->cells[queue->tail++] = cell;
    }
}

uint64_t mdn_reach_without(const struct mdn_reach *reach, uint32_t cell)
{
    struct queue queue = {.cells = mdn_reach_table(reach->graph->cell_count, sizeof(uint32_t))};
    bool *seen = mdn_reach_table(reach->graph->cell_count, sizeof *seen);
    uint64_t bytes = 0;
    seen[cell] = true;
    for (size_t i = 0; i < reach->named->words.count; i++)
        visit(reach, &queue, seen, reach->named->words.at[i].cell);
    while (queue.head < queue.tail) {
        uint32_t next = pop(reach, &queue);
        bytes += reach->shapes.at[reach->cells[next].shape].bytes;
        for (struct edges edges = edges_of(reach->graph, next); edges.at < edges.end; edges.at++)
            visit(reach, &queue, seen, *edges.at);
    }
    free(queue.cells);
    free(seen);
    return bytes;
}

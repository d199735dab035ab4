/* The marker runs four times over.

   1. From the roots, but for the stack of the thread that is exiting.
   2. From that stack, unless main has returned. What only this reaches is listed apart, since a
      stale word in a frame cannot be told from a variable.
   3. From each block that is left, in turn, without marking that block. Those that none of the
      others reaches are directly lost, and so is one block of each cycle that nothing leads to.
   4. From those again, to count what hangs off each.

   With classifies_all_blocks, the first two follow only pointers to blocks' starts, and what they
   reach is still reachable. The interior pointers that they put off then lead to what is possibly
   lost. Before all that, the buffers that libc and the C++ runtime keep for themselves are marked,
   so that they count as nothing. */
#include "check/leaks.h"

#include <stdio.h>
#include <string.h>

#include "check/arena.h"
#include "check/interior.h"
#include "check/lsan.h"
#include "check/threads.h"
#include "os/probe.h"
#include "os/table.h"
#include "tool/process.h"

enum { COPY_BYTES = 64 * 1024 };

/* Blocks from one stack that have one fate. In the order of their keys, each directly lost group
   comes just before those that hang off it. */
struct group {
    uintptr_t key;
    size_t blocks, bytes;
};

enum { KEY_BITS = MDN_LABEL_STACK_BITS, KEY_TYPE_BITS = 8 };

static struct {
    struct mdn_marking marking;
    struct mdn_marker *marker;
    enum mdn_record_type counting; /* what the blocks now being marked are, if anything */
    uint32_t leader_stack, first_own_stack, loader;
    struct mdn_table groups;
    struct mdn_array own_stack; /* of mdn_root */
    struct mdn_array stacks;    /* of mdn_range: not to be searched as plain mappings */
    struct mdn_array copy;
    enum following { ANY_POINTER, RUNTIME_BLOCKS, DEFINITE_POINTERS } following;
    struct mdn_array put_off; /* of the pointers that are not being followed */
    struct mdn_leak_summary summary;
    bool stacks_are_sorted, is_last, failed;
} leaks;

static void count(const struct mdn_block *block, enum mdn_record_type type)
{
    uintptr_t key = ((uintptr_t)leaks.leader_stack << KEY_TYPE_BITS | type) << KEY_BITS |
                    block->label->allocation_stack;
    struct group *group = mdn_table_find(&leaks.groups, key);
    if (!group && (group = mdn_table_add(&leaks.groups, key)))
        *group = (struct group){key, 0, 0};
    leaks.failed |= !group;
    leaks.summary.has_lost |= type == MDN_RECORD_LOST || type == MDN_RECORD_POSSIBLY_LOST;
    leaks.summary.blocks++;
    leaks.summary.bytes += block->end - block->start;
    if (group)
        *group = (struct group){key, group->blocks + 1, group->bytes + block->end - block->start};
}

bool mdn_leaks_is_inherited(const struct mdn_block *block)
{
    return block->label->allocation_stack < leaks.first_own_stack;
}

/* The module that called the allocator, or 0. */
static uint32_t maker_of(const struct mdn_block *block)
{
    size_t depth;
    const mdn_frame *frames = mdn_stack_frames(block->label->allocation_stack, &depth);
    return depth > 1 ? mdn_frame_module(frames[1]) : 0;
}

/* Inherited and ignored blocks; and the loader's, which it keeps by odd pointers and on ended
   threads' stacks. */
static bool is_exempt(const struct mdn_block *block)
{
    return mdn_leaks_is_inherited(block) || mdn_lsan_is_ignored(block->start) ||
           (leaks.loader && maker_of(block) == leaks.loader);
}

static bool is_runtime(const char *path)
{
    static const char names[][12] = {"libc.so",  "libc-2.",  "libpthread",
                                     "libdl.so", "libdl-2.", "libstdc++"};
    const char *slash = strrchr(path, '/'), *file = slash ? slash + 1 : path;
    for (size_t i = 0; i < MDN_COUNT(names); i++)
        if (strncmp(file, names[i], strlen(names[i])) == 0)
            return true;
    return false;
}

/* libc lists every open stream, but those are the program's to close. */
static bool is_stream(const struct mdn_block *block)
{
    enum { FLAG_BITS = 16, MAGIC = 0xfbad };
    uint32_t flags = 0;
    if (block->end - block->start >= sizeof(FILE))
        mdn_os_peek(&flags, block->start, sizeof flags);
    return flags >> FLAG_BITS == MAGIC;
}

/* Follows a pointer, puts it off, or drops it. */
static void sort_pointer(uintptr_t pointer)
{
    struct mdn_block block;
    if (!mdn_block_find(pointer, &block) || *block.state & (MDN_CELL_MARKED | MDN_BLOCK_FREED))
        return;
    bool is_followed =
        leaks.following == RUNTIME_BLOCKS
            ? is_runtime(mdn_stack_module(maker_of(&block)).path) && !is_stream(&block)
            : pointer == block.start || mdn_interior_is_definite(&block, pointer);
    if (is_followed)
        mdn_mark_word(leaks.marker, pointer, true);
    else if (pointer - block.start < mdn_max(block.end - block.start, 1))
        leaks.failed |= !mdn_array_push(&leaks.put_off, &pointer, sizeof pointer);
}

static void mark_words(const uintptr_t *word, const uintptr_t *end)
{
    for (; word < end; word++) {
        uintptr_t pointer = *word & MDN_SEARCH_ADDRESS_MASK;
        if (!mdn_page_find(pointer))
            continue;
        if (leaks.following == ANY_POINTER)
            mdn_mark_word(leaks.marker, pointer, true);
        else
            sort_pointer(pointer);
    }
}

/* Goes on to the next pass, which starts from the pointers that the last one put off. */
static void begin_pass(enum following following, enum mdn_record_type counting)
{
    mdn_mark_drain(leaks.marker);
    struct mdn_array pointers = leaks.put_off;
    leaks.put_off = (struct mdn_array){0};
    leaks.following = following;
    leaks.counting = counting;
    if (pointers.count)
        mark_words(pointers.items, (const uintptr_t *)pointers.items + pointers.count);
    mdn_array_destroy(&pointers);
}

static void mark_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor;
    struct mdn_root_reader reader = {.rest = root->range,
                                     .fragile = root->fragile,
                                     .copy = leaks.copy.items,
                                     .most_words = COPY_BYTES / sizeof(uintptr_t)};
    while (mdn_root_read(&reader))
        mark_words(reader.words, reader.words + reader.count);
}

static void mark_contents(const struct mdn_block *block)
{
    mdn_search_block(&(struct mdn_root_visitor){.visit = mark_root}, block);
}

static void trace_cell(struct mdn_marker *marker, void *cell, size_t bytes, void *data)
{
    (void)marker, (void)bytes, (void)data;
    struct mdn_block block;
    if (!mdn_block_find((uintptr_t)cell, &block) || mdn_block_is_freed(&block))
        return;
    if (leaks.counting && !is_exempt(&block))
        count(&block, leaks.counting);
    mark_contents(&block);
}

static void exclude_stack(struct mdn_range stack)
{
    leaks.failed |= !mdn_array_push(&leaks.stacks, &stack, sizeof stack);
    leaks.stacks_are_sorted = false;
}

static void visit_usual_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    if (root->thread != mdn_this_thread || root->kind > MDN_ROOT_STACK) {
        mark_root(visitor, root);
        return;
    }
    leaks.failed |= !mdn_array_push(&leaks.own_stack, root, sizeof *root);
    exclude_stack(root->range);
}

static void visit_hidden_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    (void)visitor;
    if (!leaks.stacks_are_sorted)
        mdn_array_sort(&leaks.stacks, sizeof(struct mdn_range));
    leaks.stacks_are_sorted = true;
    mdn_root_visit_outside(&(struct mdn_root_visitor){.visit = mark_root}, *root,
                           (struct mdn_gaps){leaks.stacks.items, leaks.stacks.count});
}

/* Visits those in use whose states, under a mask, are as given. */
static void each_block(uint8_t mask, uint8_t state, void (*visit)(const struct mdn_block *block))
{
    for (struct mdn_span *span = NULL; (span = mdn_check_span_after(span));) {
        for (size_t i = 0; i < span->cell_count; i++) {
            if ((mdn_span_states(span)[i] & (mask | MDN_BLOCK_FREED)) == state) {
                struct mdn_block block = mdn_block_of_cell(span, i);
                visit(&block);
            }
        }
    }
}

static void clear_marks(void)
{
    for (struct mdn_span *span = NULL; (span = mdn_check_span_after(span));)
        mdn_span_count_marks(span, true);
}

static void keep_if_exempt(const struct mdn_block *block)
{
    if (is_exempt(block))
        mdn_mark_word(leaks.marker, block->room.start, true);
}

static void visit_runtime_root(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    if (root->kind == MDN_ROOT_THREAD_LOCAL ||
        (root->segment && is_runtime(root->segment->object_name)))
        mark_root(visitor, root);
}

static void mark_reachable(void)
{
    bool classifies = mdn_check_options.classifies_all_blocks;
    struct mdn_root_visitor usual = {.visit = visit_usual_root};
    struct mdn_root_visitor hidden = {.visit = visit_hidden_root};
    mdn_threads_each_stack(exclude_stack);
    /* Reports of bad accesses leave addresses there. A part in use is among the usual roots. */
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        exclude_stack(thread->place.signal_stack);

    leaks.failed |= !mdn_search_find_roots();
    begin_pass(classifies ? RUNTIME_BLOCKS : ANY_POINTER, MDN_RECORD_END);
    if (classifies) {
        mdn_roots_visit(&(struct mdn_root_visitor){.visit = visit_runtime_root});
        begin_pass(DEFINITE_POINTERS, MDN_RECORD_REACHABLE);
    }
    mdn_search_roots(&usual, &hidden, leaks.marker);
    mark_root(&usual, &(struct mdn_root){.range = mdn_tool_arguments()});
    mdn_mark_drain(leaks.marker);
    each_block(MDN_CELL_LIVE, MDN_CELL_LIVE, keep_if_exempt);

    if (!classifies && leaks.is_last)
        begin_pass(ANY_POINTER, MDN_RECORD_HELD_BY_STACK);
    const struct mdn_root *roots = leaks.own_stack.items;
    for (size_t i = 0;
         i < leaks.own_stack.count && (!mdn_tool_main_has_returned() || !leaks.is_last); i++)
        mark_root(&usual, &roots[i]);
    begin_pass(ANY_POINTER, classifies ? MDN_RECORD_POSSIBLY_LOST : MDN_RECORD_END);
    begin_pass(ANY_POINTER, MDN_RECORD_END);
}

static void flag_as_lost(const struct mdn_block *block)
{
    mdn_cell_set_flags(block->state, MDN_BLOCK_LOST, true);
}

/* It has a mark meanwhile, so that a cycle through it does not count as leading to it. */
static void mark_what_hangs_off(const struct mdn_block *block)
{
    mdn_cell_set_mark(block->state, true);
    mark_contents(block);
    mdn_mark_drain(leaks.marker);
    mdn_cell_set_mark(block->state, false);
}

/* A lost block that has a mark by now hangs off another. The last pass is to find it again, and
   starts from the others, which keep their flags. */
static void prepare_last_pass(const struct mdn_block *block)
{
    bool is_direct = !(*block->state & MDN_CELL_MARKED);
    mdn_cell_set_flags(block->state, MDN_BLOCK_LOST, is_direct);
    mdn_cell_set_mark(block->state, is_direct);
}

static void count_with_what_hangs_off(const struct mdn_block *block)
{
    mdn_cell_set_flags(block->state, MDN_BLOCK_LOST, false);
    leaks.leader_stack = block->label->allocation_stack;
    count(block, MDN_RECORD_LOST);
    if (!leaks.is_last)
        __lsan_ignore_object((const void *)block->start);
    mark_contents(block);
    mdn_mark_drain(leaks.marker);
}

bool mdn_leaks_find(struct mdn_search *search, bool is_last)
{
    static const struct mdn_trace trace = {.actions[MDN_TAG_CHECK] = MDN_TRACE_CUSTOM,
                                           .tracers[MDN_TAG_CHECK] = {trace_cell, NULL}};
    if (!mdn_array_reserve(&leaks.copy, COPY_BYTES, 1) ||
        !(leaks.marker = mdn_mark_begin(&leaks.marking, &trace, 1, false)))
        return false;
    if (!mdn_search_stop_world(search)) {
        mdn_mark_end(leaks.marker, NULL);
        return false;
    }
    mdn_array_destroy(&leaks.groups.slots);
    leaks.groups = (struct mdn_table){.entry_bytes = sizeof(struct group)};
    leaks.own_stack.count = leaks.stacks.count = leaks.leader_stack = 0;
    leaks.summary = (struct mdn_leak_summary){0};
    leaks.loader = mdn_stack_loader_module();
    leaks.is_last = is_last;
    leaks.failed = false;
    mark_reachable();
    each_block(MDN_CELL_LIVE, MDN_CELL_LIVE, flag_as_lost);
    each_block(MDN_CELL_LIVE, MDN_CELL_LIVE, mark_what_hangs_off);
    each_block(MDN_BLOCK_LOST, MDN_BLOCK_LOST, prepare_last_pass);
    leaks.counting = MDN_RECORD_LOST_INDIRECTLY;
    each_block(MDN_BLOCK_LOST, MDN_BLOCK_LOST, count_with_what_hangs_off);
    mdn_mark_end(leaks.marker, NULL);
    clear_marks();
    return !leaks.failed;
}

struct mdn_leak_summary mdn_leaks_summary(void)
{
    return leaks.summary;
}

void mdn_leaks_disown_blocks(void)
{
    mdn_stack_renumber();
    leaks.first_own_stack = mdn_stack_count() + 1;
}

void mdn_leaks_report(struct mdn_report *report)
{
    struct mdn_array sorted = {0};
    for (const struct group *group = NULL; (group = mdn_table_next(&leaks.groups, group));)
        mdn_array_push(&sorted, group, sizeof *group);
    mdn_array_sort(&sorted, sizeof(struct group));
    const struct group *groups = sorted.items;
    for (size_t i = 0; i < sorted.count; i++) {
        struct mdn_record record = {
            .type = (uint8_t)(groups[i].key >> KEY_BITS),
            .stacks[MDN_ALLOCATION_STACK] = groups[i].key & ((1U << KEY_BITS) - 1),
            .bytes = groups[i].bytes,
            .blocks = groups[i].blocks,
        };
        mdn_report_add(report, &record);
    }
    mdn_array_destroy(&sorted);
}

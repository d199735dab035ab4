#include "check/arena.h"

#include <string.h>

#include "check/detector.h"
#include "heap/fork.h"
#include "os/guard.h"

/* Where each guard costs two mappings, this leaves the program a quarter of the usual limit. */
enum { MOST_MAPPED_GUARDS = 24000 };

struct mdn_arena mdn_arenas[MDN_ARENA_COUNT];
MDN_THREAD_LOCAL struct mdn_arena_user mdn_arena_user;

/* One of plain cells and all large blocks, and one of guarded cells. */
static struct mdn_space spaces[2];
static struct mdn_lock spaces_lock;

static size_t guard_count;

struct mdn_arena *mdn_arena_choose(void)
{
    static unsigned threads;
    mdn_store(&mdn_guard_bytes, mdn_os_page_bytes());
    if (mdn_arena_user.depth > 1)
        return &mdn_arenas[MDN_ARENA_COUNT - 1];
    unsigned turn = __atomic_fetch_add(&threads, 1, __ATOMIC_RELAXED);
    return mdn_arena_user.arena = &mdn_arenas[turn % (MDN_ARENA_COUNT - 1)];
}

void mdn_arenas_enter_all(void)
{
    mdn_arena_user.depth++;
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++)
        mdn_lock_acquire(&mdn_arenas[i].lock, MDN_RANK_ARENA);
}

void mdn_arenas_leave_all(void)
{
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++)
        mdn_lock_release(&mdn_arenas[i].lock);
    mdn_arena_user.depth--;
}

static void before_fork(void)
{
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++)
        mdn_lock_before_fork(&mdn_arenas[i].lock, MDN_RANK_ARENA);
}

static void after_fork(bool in_child)
{
    (void)in_child;
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++)
        mdn_lock_after_fork(&mdn_arenas[i].lock);
}

void mdn_arenas_start(void)
{
    static struct mdn_fork_client client = {before_fork, after_fork, NULL};
    mdn_fork_add_client(&client);
}

static bool add_guards(struct mdn_span *span)
{
    if (mdn_os_guards_cost_mappings() && mdn_load(&guard_count) >= MOST_MAPPED_GUARDS)
        return false;
    for (size_t i = 0; i < span->cell_count; i++) {
        struct mdn_range cell = {mdn_span_cell(span, i), mdn_span_cell(span, i + 1)};
        if (!mdn_os_guard(mdn_room_guard(mdn_cell_room(cell, true)))) {
            mdn_os_unguard((struct mdn_range){span->start, cell.end});
            return false;
        }
    }
    mdn_span_checked(span)->is_guarded = true;
    __atomic_add_fetch(&guard_count, span->cell_count, __ATOMIC_RELAXED);
    return true;
}

/* The labels come first, so that a reader never finds a span without them. */
static struct mdn_span *create_span(struct mdn_span_request request, size_t label_bytes)
{
    void *labels = mdn_meta_alloc(label_bytes);
    if (!labels)
        return NULL;
    if (request.size_class == MDN_CLASS_LARGE)
        *(struct mdn_large_label *)labels = (struct mdn_large_label){0};
    request.tag = MDN_TAG_CHECK;
    request.owner = mdn_meta_handle(labels);
    struct mdn_span *span = mdn_span_create(&request);
    if (span)
        mdn_detector_span(span, true);
    else
        mdn_meta_free(labels);
    return span;
}

static void destroy_span(struct mdn_span *span)
{
    uint32_t labels = mdn_page_at(span->start)->owner;
    struct mdn_range pages = {span->start, span->start + mdn_span_bytes(span)};
    if (mdn_span_checked(span)->is_guarded) {
        mdn_os_unguard(pages);
        __atomic_sub_fetch(&guard_count, span->cell_count, __ATOMIC_RELAXED);
    }
    /* glibc would unmap a block so large, so programs do not bother to unprotect it. */
    if (span->size_class == MDN_CLASS_LARGE && !mdn_heap_allows_execution())
        mdn_os_make_writable(pages);
    mdn_detector_span(span, false);
    mdn_span_destroy(span);
    mdn_meta_free(mdn_meta_of_handle(labels));
}

static struct mdn_span *add_to(struct mdn_space *space, struct mdn_span *span)
{
    mdn_lock_acquire(&spaces_lock, MDN_RANK_SHELF);
    if (span)
        mdn_space_add(space, span);
    mdn_lock_release(&spaces_lock);
    return span;
}

struct mdn_span *mdn_large_span_create(size_t bytes, size_t alignment, bool guarded, bool dense)
{
    mdn_assert(mdn_arena_user.depth);
    alignment = mdn_max(alignment, mdn_guard_bytes);
    struct mdn_span_request request = {.dense = dense,
                                       .size_class = MDN_CLASS_LARGE,
                                       .bytes = mdn_align_up(bytes, mdn_guard_bytes),
                                       .alignment = alignment,
                                       .interior = true};
    struct mdn_span *span = create_span(request, sizeof(struct mdn_large_label));
    /* It is free until it has its label. */
    if (span)
        mdn_cell_change(mdn_span_states(span), MDN_CELL_LIVE, MDN_CELL_FREE);
    if (span && guarded)
        add_guards(span);
    return add_to(&spaces[false], span);
}

static struct mdn_span *create_cells(unsigned size_class, bool guarded)
{
    /* Cells up to 1 KiB waste too little for the heap to add pages; others get at most fifteen. */
    size_t cell_bytes = mdn_class_bytes(size_class);
    unsigned pages = cell_bytes < 64 ? 1 : cell_bytes < 128 ? 2 : 4;
    size_t most_cells = cell_bytes <= 1024 ? pages * MDN_PAGE_BYTES / cell_bytes : 240;
    struct mdn_span_request request = {
        .dense = !guarded, .size_class = size_class, .least_pages = pages};
    struct mdn_span *span = create_span(request, most_cells * sizeof(struct mdn_label));
    mdn_assert(!span || span->cell_count <= most_cells);
    if (span && guarded && !add_guards(span)) {
        destroy_span(span);
        return NULL;
    }
    return add_to(&spaces[guarded], span);
}

void mdn_guarded_span_prefetch(const struct mdn_span *span)
{
    enum { LIKELY_BYTES = 256 };
    uintptr_t first =
        span->start + (mdn_guards_come_first ? mdn_guard_bytes
                                             : span->cell_bytes - mdn_guard_bytes - LIKELY_BYTES);
    for (size_t i = 0; i < span->cell_count; i++)
        for (size_t offset = 0; offset < LIKELY_BYTES; offset += MDN_CACHE_LINE_BYTES)
            __builtin_prefetch((const char *)first + i * span->cell_bytes + offset, 1);
}

static struct mdn_span *accept_offer(unsigned size_class, bool guarded)
{
    mdn_lock_acquire(&spaces_lock, MDN_RANK_SHELF);
    struct mdn_span *span = mdn_space_accept(&spaces[guarded], size_class);
    const struct mdn_span *next = mdn_space_first_offer(&spaces[guarded], size_class);
    if (next && guarded)
        mdn_guarded_span_prefetch(next);
    mdn_lock_release(&spaces_lock);
    return span;
}

bool mdn_bin_refill(struct mdn_check_bin *bin, unsigned size_class, bool guarded, bool may_grow)
{
    mdn_assert(mdn_arena_user.depth && !bin->free_cells);
    while (!bin->span || !(bin->free_cells = mdn_span_next_free_group(bin->span))) {
        bin->span = accept_offer(size_class, guarded);
        if (!bin->span && (!may_grow || !(bin->span = create_cells(size_class, guarded))))
            return false;
        bin->span->idle_ticks = 0;
        bin->labels = mdn_meta_of_handle(mdn_page_at(bin->span->start)->owner);
    }
    bin->first = bin->span->cursor - MDN_STATE_GROUP;
    return true;
}

struct mdn_span *mdn_check_span_after(const struct mdn_span *span)
{
    mdn_assert_held(&mdn_arenas[0].lock);
    mdn_heap_hold();
    struct mdn_span *next = mdn_span_after(span);
    while (next && next->tag != MDN_TAG_CHECK)
        next = mdn_span_after(next);
    mdn_heap_release();
    return next;
}

static const char *verify_block(const struct mdn_span *span, size_t index, size_t *used_bytes)
{
    uint8_t state = mdn_span_states(span)[index];
    struct mdn_block block = mdn_block_of_cell(span, index);
    if (!mdn_cell_is(state, MDN_CELL_LIVE) || state & MDN_BLOCK_LOST)
        return "checker: a block has a mark or a flag left from a search";
    if (mdn_block_family(&block) == MDN_FAMILY_ANY)
        return "checker: a block has no family";
    if (block.label->guarded != mdn_span_checked(span)->is_guarded)
        return "checker: a block and its span disagree about guards";
    if (state & MDN_BLOCK_SEALED && !(state & MDN_BLOCK_FREED && block.label->guarded))
        return "checker: a sealed block is in use, or has no pages of its own";
    if (block.start < block.room.start || block.end < block.start || block.end > block.room.end)
        return "checker: a block does not lie in its cell";
    *used_bytes += state & MDN_BLOCK_FREED ? 0 : block.end - block.start;
    return NULL;
}

struct tally {
    const struct mdn_space *space;
    size_t used_bytes, guards;
};

static const char *verify_span(const struct mdn_span *span, void *data)
{
    struct tally *tally = data;
    bool is_guarded = mdn_span_checked(span)->is_guarded;
    if (span->tag != MDN_TAG_CHECK ||
        tally->space != &spaces[is_guarded && span->size_class != MDN_CLASS_LARGE])
        return "checker: a span is in the wrong space";
    tally->guards += is_guarded ? span->cell_count : 0;
    const char *broken = NULL;
    for (size_t i = 0; i < span->cell_count && !broken; i++)
        if (mdn_span_states(span)[i] != MDN_CELL_FREE)
            broken = verify_block(span, i, &tally->used_bytes);
    return broken;
}

static const char *verify_bin(const struct mdn_check_bin *bin, unsigned size_class, bool guarded)
{
    if (!bin->span)
        return bin->free_cells ? "checker: a bin has cells and no span" : NULL;
    if (bin->span->size_class != size_class || mdn_span_checked(bin->span)->is_guarded != guarded ||
        bin->labels != mdn_meta_of_handle(mdn_page_at(bin->span->start)->owner))
        return "checker: a bin has the wrong span or labels";
    if (bin->free_cells && bin->free_cells & ~mdn_span_match(bin->span, bin->first, MDN_CELL_FREE))
        return "checker: a bin offers a cell that is in use";
    return NULL;
}

const char *mdn_arenas_verify(void)
{
    const char *broken = NULL;
    struct tally tally = {0};
    for (tally.space = spaces; tally.space < spaces + MDN_COUNT(spaces) && !broken; tally.space++)
        broken = mdn_space_verify(tally.space, verify_span, &tally);
    for (const struct mdn_arena *arena = mdn_arenas; arena < mdn_arenas + MDN_ARENA_COUNT;
         arena++) {
        mdn_assert_held(&arena->lock);
        tally.used_bytes -= arena->allocated_bytes - arena->freed_bytes;
        for (unsigned i = 0; i < (MDN_LANES + 1) * MDN_CLASS_COUNT && !broken; i++)
            broken = verify_bin(&arena->bins[i / MDN_CLASS_COUNT][i % MDN_CLASS_COUNT],
                                i % MDN_CLASS_COUNT, i / MDN_CLASS_COUNT == MDN_LANES);
    }
    if (!broken && (tally.used_bytes || tally.guards != guard_count))
        return "checker: bytes in use or guards are miscounted";
    return broken;
}

void mdn_arenas_sweep(enum mdn_swept (*sweep_span)(struct mdn_span *span, void *unused))
{
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++) {
        mdn_assert_held(&mdn_arenas[i].lock);
        if (mdn_arenas[i].blocks)
            memset(mdn_arenas[i].bins, 0, sizeof mdn_arenas[i].bins);
    }
    struct mdn_span *emptied = NULL;
    for (struct mdn_space *space = spaces; space < spaces + MDN_COUNT(spaces); space++)
        mdn_space_sweep(space, sweep_span, NULL, &emptied);
    for (struct mdn_span *next; emptied; emptied = next) {
        next = emptied->link;
        destroy_span(emptied);
    }
}

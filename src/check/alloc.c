#include "check/alloc.h"

#include <errno.h>

#include "check/alignment.h"
#include "check/bad_free.h"
#include "check/budget.h"
#include "check/channel.h"
#include "check/contents.h"
#include "check/detector.h"
#include "check/fuzzing.h"
#include "check/guards.h"
#include "check/lsan.h"
#include "check/pools.h"
#include "check/quarantine.h"
#include "check/wrapped.h"
#include "heap/heap.h"
#include "malloc/foreign.h"

/* A filling left in a register could be blamed for a later crash, and an address could hide a
   leak. */
#if __has_attribute(zero_call_used_regs)
#define LEAVES_NO_TRACE __attribute__((zero_call_used_regs("all-gpr")))
#else
#define LEAVES_NO_TRACE
#endif

/* Of a large block, once the budget for filling them is spent. */
enum { LEAST_FILLED_BYTES = 1024 };

struct request {
    size_t size;
    size_t spare_bytes; /* for it to grow into, which it cannot against a guard */
    size_t alignment;
    enum mdn_family family;
    uint32_t stack;
    bool zeroed;
};

MDN_FAST uint32_t capture(const struct mdn_origin *origin)
{
    uint32_t stack = mdn_channel_capture(origin);
    return stack >> MDN_LABEL_STACK_BITS ? 0 : stack;
}

MDN_FAST void fill(uintptr_t start, uintptr_t end, enum mdn_filling filling, uint32_t stack)
{
    mdn_paint(start, mdn_min(end, start + MDN_MOST_FILLED_BYTES), mdn_filling_word(filling, stack));
}

/* Makes a placed block the program's. Only its first `unset_bytes` need to be filled or zeroed. */
MDN_FAST void *hand_over(struct mdn_arena *arena, const struct mdn_block *block,
                         const struct request *request, size_t alignment, bool guarded,
                         size_t unset_bytes)
{
    struct mdn_label label = {
        .size = request->size & UINT16_MAX,
        .alignment_shift = mdn_lowest_bit(alignment) & 15,
        .guarded = guarded,
        .allocation_stack = request->stack & ((1U << MDN_LABEL_STACK_BITS) - 1),
    };
    __builtin_memcpy(block->label, &label, sizeof label); /* an assignment would read it first */
    struct mdn_range granules = mdn_block_granules(block);
    mdn_paint(granules.start, granules.start + mdn_min(granules.end - granules.start, unset_bytes),
              request->zeroed ? 0 : mdn_filling_word(MDN_FILLING_FRESH, request->stack));
    mdn_block_paint_zones(block);
    mdn_detector_hand_over(block, request->stack, request->zeroed);
    mdn_cell_publish(block->state, MDN_CELL_FREE,
                     MDN_CELL_LIVE | request->family << MDN_BLOCK_FAMILY_SHIFT);
    arena->blocks++;
    arena->allocated_bytes += request->size;
    if (guarded) {
        arena->guarded_blocks++;
        arena->misaligned_blocks += block->start % MDN_GRANULE_BYTES != 0;
        mdn_budget_count(1);
    }
    return (void *)block->start;
}

MDN_FAST void *take_cell(struct mdn_arena *arena, struct mdn_check_bin *bin,
                         const struct request *request, size_t alignment, bool guarded)
{
    size_t index = bin->first + mdn_lowest_bit(bin->free_cells);
    bin->free_cells &= bin->free_cells - 1;
    struct mdn_block block = {.state = mdn_span_states(bin->span) + index,
                              .label = bin->labels + index};
    struct mdn_range cell = {mdn_span_cell(bin->span, index), mdn_span_cell(bin->span, index + 1)};
    mdn_block_place(&block, cell, request->size, alignment, guarded);
    if (!guarded)
        __builtin_prefetch((const char *)cell.start + 8 * (cell.end - cell.start), 1);
    return hand_over(arena, &block, request, alignment, guarded, SIZE_MAX);
}

static size_t alignment_for(const struct request *request, bool guarded)
{
    return mdn_max(request->alignment,
                   guarded ? mdn_alignment_of_guarded(request->stack) : MDN_GRANULE_BYTES);
}

/* Where each access is checked, a wider zone catches the longer strides of larger elements. */
MDN_FAST size_t zone_after(size_t size)
{
    enum { MOST_BYTES = 2048 };
    size_t more = mdn_min(mdn_min(size / 4, 64 + size / 16), MOST_BYTES);
    return MDN_ZONE_AFTER_BYTES + (MDN_DETECTOR_SEES_BOUNDS ? more : 0);
}

static size_t cell_bytes_for(const struct request *request, bool guarded)
{
    size_t alignment = alignment_for(request, guarded);
    if (!guarded)
        return mdn_align_up(alignment + request->size + request->spare_bytes +
                                zone_after(request->size),
                            alignment);
    /* A cell's end is aligned to a page, but to no more. */
    size_t bytes = mdn_align_up(request->size, alignment) + mdn_excess(alignment, mdn_guard_bytes);
    return mdn_align_up(MDN_ZONE_BEFORE_BYTES + bytes, mdn_guard_bytes) + mdn_guard_bytes;
}

static void *take_span(struct mdn_arena *arena, const struct request *request, bool guarded)
{
    size_t bytes = mdn_max(cell_bytes_for(request, guarded), cell_bytes_for(request, false));
    size_t charged_bytes = !request->zeroed && mdn_budget_charge_filling(bytes) ? bytes : 0;
    struct mdn_span *span =
        mdn_large_span_create(bytes, request->alignment, guarded, charged_bytes);
    if (!span) {
        mdn_budget_refund_filling(charged_bytes);
        return NULL;
    }
    guarded = mdn_span_checked(span)->is_guarded;
    size_t alignment = alignment_for(request, guarded);
    struct mdn_large_label *large = mdn_meta_of_handle(mdn_page_at(span->start)->owner);
    struct mdn_block block = {.state = mdn_span_states(span), .label = &large->label};
    mdn_block_place(&block, (struct mdn_range){span->start, mdn_span_cell(span, 1)}, request->size,
                    alignment, guarded);
    large->start = block.start;
    large->end = block.end;
    large->charged_bytes = charged_bytes;
    size_t unset_bytes =
        request->zeroed ? (span->fresh ? 0 : SIZE_MAX) : mdn_max(charged_bytes, LEAST_FILLED_BYTES);
    if (request->zeroed && unset_bytes && request->size >= MDN_MOST_FILLED_BYTES) {
        mdn_os_discard(block.start, request->size);
        unset_bytes = 0;
    }
    return hand_over(arena, &block, request, alignment, guarded, unset_bytes);
}

static void *try_to_allocate(struct mdn_arena *arena, const struct request *request, bool guarded,
                             bool may_grow)
{
    size_t bytes = cell_bytes_for(request, guarded);
    if (bytes > MDN_LARGEST_CELL_BYTES || request->alignment > MDN_PAGE_BYTES)
        return may_grow ? take_span(arena, request, guarded) : NULL;
    unsigned size_class = mdn_class_of(bytes);
    struct mdn_check_bin *bin = &arena->bins[mdn_lane_of(request->stack, guarded)][size_class];
    if (!bin->free_cells && !mdn_bin_refill(bin, size_class, guarded, may_grow))
        return NULL;
    return take_cell(arena, bin, request, alignment_for(request, guarded), guarded);
}

/* Leaves the arena. The heap grows only if the quarantine has too little to give. */
MDN_SLOW static void *allocate_slow(struct mdn_arena *arena, const struct request *request,
                                    bool guarded)
{
    void *block = NULL;
    bool is_possible = request->size <= PTRDIFF_MAX / 2 && request->alignment <= PTRDIFF_MAX / 4;
    guarded = (guarded || mdn_budget_guards_large(request->size)) && !request->spare_bytes;
    if (is_possible &&
        !(block = try_to_allocate(arena, request, guarded, !mdn_quarantine_is_due()))) {
        mdn_arena_leave(arena);
        mdn_quarantine_sweep();
        arena = mdn_arena_enter();
        block = try_to_allocate(arena, request, guarded, true);
        block = block || !guarded ? block : try_to_allocate(arena, request, false, true);
    }
    mdn_arena_leave(arena);
    if (mdn_lsan_disabled && !mdn_arena_user.depth)
        __lsan_ignore_object(block);
    if (request->size > PTRDIFF_MAX && !request->zeroed && mdn_check_options.classifies_all_blocks)
        mdn_channel_report(&(struct mdn_record){.type = MDN_RECORD_ABSURD_SIZE,
                                                .bytes = request->size,
                                                .stacks[MDN_ACCESS_STACK] = request->stack});
    if (!block)
        errno = ENOMEM;
    return block;
}

MDN_FAST void *allocate(const struct request *request)
{
    struct mdn_arena *arena = mdn_arena_enter();
    bool guarded = mdn_budget_guards(arena, request->stack);
    if (mdn_likely(!guarded && request->size <= MDN_PAGE_BYTES &&
                   !(request->alignment | request->spare_bytes | mdn_lsan_disabled))) {
        size_t bytes = MDN_ZONE_BEFORE_BYTES + request->size + zone_after(request->size);
        struct mdn_check_bin *bin =
            &arena->bins[mdn_lane_of(request->stack, false)][mdn_class_of(bytes)];
        if (mdn_likely(bin->free_cells)) {
            void *block = take_cell(arena, bin, request, MDN_GRANULE_BYTES, false);
            mdn_arena_leave(arena);
            return block;
        }
    }
    struct request copy = *request; /* so that the original can stay in registers */
    return allocate_slow(arena, &copy, guarded);
}

MDN_FAST bool has_hooks(void)
{
    return MDN_DETECTOR_IS_COMPILED && mdn_unlikely(mdn_load(&mdn_fuzzing_hook_count));
}

LEAVES_NO_TRACE void *mdn_check_alloc(size_t size, size_t alignment, enum mdn_family family,
                                      bool zeroed, const struct mdn_origin *origin)
{
    void *block = allocate(&(struct request){size, 0, alignment, family, capture(origin), zeroed});
    if (has_hooks())
        mdn_fuzzing_note_allocation(block, size);
    return block;
}

MDN_FAST bool is_foreign(const void *pointer)
{
    return mdn_is_foreign(pointer) && mdn_bad_free_is_anothers((uintptr_t)pointer);
}

MDN_FAST bool may_free(uintptr_t address, enum mdn_family family, struct mdn_block *block)
{
    return mdn_likely(mdn_block_find(address, block) && block->start == address &&
                      !mdn_block_is_freed(block) && mdn_block_family(block) == family);
}

MDN_FAST bool find_to_free(uintptr_t address, enum mdn_family family, uint32_t stack,
                           struct mdn_block *block)
{
    if (may_free(address, family, block))
        return true;
    struct mdn_block other;
    if (!mdn_bad_free_report(address, family, stack, &other))
        return false;
    *block = other;
    return true;
}

MDN_FAST void check_zones(struct mdn_block block, uint32_t stack)
{
    if (mdn_unlikely(!mdn_block_zones_are_whole(&block))) {
        struct mdn_block copy = block;
        mdn_block_report_zones(&copy, stack);
    }
}

MDN_SLOW static bool seal_if_affordable(struct mdn_arena *arena, struct mdn_block block)
{
    mdn_budget_count(-1);
    if (!mdn_budget_seals(arena, block.label->free_stack, block.room.end - block.room.start))
        return false;
    mdn_contents_save(&block);
    return mdn_block_seal(&block);
}

/* The program may have protected its pages, and the budget may have paid for its filling. */
MDN_SLOW static void release_pages(struct mdn_block block)
{
    if (block.end - block.start >= 4 * MDN_KIB)
        mdn_heap_restore((struct mdn_range){block.start, block.end});
    if (mdn_page_at(block.room.start)->size_class == MDN_CLASS_LARGE)
        mdn_budget_refund_filling(((struct mdn_large_label *)block.label)->charged_bytes);
}

/* False if another thread has freed it meanwhile. */
MDN_FAST bool claim(const struct mdn_arena *arena, uint8_t *state)
{
    uint8_t used = (mdn_load(state) & MDN_BLOCK_FAMILY) | MDN_CELL_LIVE;
    uint8_t freed = used | MDN_BLOCK_FREED;
    if (arena->is_locked)
        return __atomic_compare_exchange_n(state, &used, freed, false, __ATOMIC_ACQ_REL,
                                           __ATOMIC_RELAXED);
    mdn_assert(*state == used);
    mdn_store(state, freed);
    return true;
}

MDN_FAST void release(struct mdn_arena *arena, struct mdn_block block, uint32_t stack)
{
    if (mdn_unlikely(!claim(arena, block.state))) {
        struct mdn_block again;
        mdn_bad_free_report(block.start, mdn_block_family(&block), stack, &again);
        return;
    }
    block.label->free_stack = stack & ((1U << MDN_LABEL_STACK_BITS) - 1);
    arena->freed_bytes += block.end - block.start;
    mdn_detector_release(&block, stack);
    size_t held_bytes = block.room.end - block.room.start;
    if (mdn_unlikely(held_bytes > 4 * MDN_KIB || block.end - block.start >= 4 * MDN_KIB))
        release_pages(block);
    if (mdn_unlikely(block.label->guarded) && seal_if_affordable(arena, block)) {
        held_bytes /= MDN_SEALED_DISCOUNT;
    } else {
        struct mdn_range granules = mdn_block_granules(&block);
        fill(granules.start, granules.end, MDN_FILLING_FREED, stack);
    }
    mdn_quarantine_count(arena, held_bytes);
}

MDN_SLOW static void free_slow(uintptr_t address, enum mdn_family family, uint32_t stack)
{
    if (is_foreign((void *)address)) {
        mdn_foreign_free((void *)address);
        return;
    }
    family = mdn_bad_free_excuse_family(address, family);
    struct mdn_block block;
    struct mdn_arena *arena = mdn_arena_enter();
    if (find_to_free(address, family, stack, &block)) {
        check_zones(block, stack);
        release(arena, block, stack);
    }
    mdn_arena_leave(arena);
}

MDN_FAST void free_address(uintptr_t address, enum mdn_family family, uint32_t stack)
{
    struct mdn_block block;
    if (mdn_unlikely(mdn_load(&mdn_pools_are_watched)))
        mdn_pools_notice_free(address);
    struct mdn_arena *arena = mdn_arena_enter();
    if (!may_free(address, family, &block)) {
        mdn_arena_leave(arena);
        free_slow(address, family, stack);
        return;
    }
    struct mdn_block whole = block;
    check_zones(whole, stack);
    release(arena, whole, stack);
    mdn_arena_leave(arena);
}

/* A block's zones, state and label are four cache misses, which capturing the stack can hide. */
MDN_FAST void prefetch_block(uintptr_t address)
{
    const struct mdn_page *page = mdn_page_find(address);
    __builtin_prefetch((char *)address - 1, 1);
    if (mdn_unlikely(!page || mdn_load_acquire(&page->tag) != MDN_TAG_CHECK))
        return;
    size_t index = mdn_page_place(page, address).index;
    __builtin_prefetch(page->states + index, 1);
    __builtin_prefetch((struct mdn_label *)mdn_meta_of_handle(page->owner) + index, 1);
    if (page->cell_bytes < 4 * MDN_KIB)
        __builtin_prefetch((char *)address + page->cell_bytes - MDN_ZONE_BEFORE_BYTES - 1, 1);
}

LEAVES_NO_TRACE void mdn_check_free(void *pointer, enum mdn_family family,
                                    const struct mdn_origin *origin)
{
    prefetch_block((uintptr_t)pointer);
    if (has_hooks())
        mdn_fuzzing_note_free(pointer);
    free_address((uintptr_t)pointer, family, capture(origin));
    mdn_guards_close();
}

LEAVES_NO_TRACE void mdn_check_size(void *pointer, size_t size, enum mdn_family family,
                                    const struct mdn_origin *origin)
{
    struct mdn_block block;
    if (mdn_likely(!may_free((uintptr_t)pointer, family, &block) ||
                   block.end - block.start == size))
        return;
    struct mdn_record record = mdn_block_record(&block, MDN_RECORD_WRONG_SIZE, block.start);
    record.is_free = true;
    record.freeing_family = (uint8_t)family;
    record.access_bytes = size;
    record.stacks[MDN_ACCESS_STACK] = capture(origin);
    mdn_channel_report(&record);
}

/* realloc moves every block, so that stale pointers show. A loop that adds a little at a time to
   a long block would then take quadratic time, so a common site may grow in place. */
static bool is_small_growth(size_t old_size, size_t size, uint32_t stack)
{
    return old_size >= MDN_PAGE_BYTES && size - old_size < old_size / 16 &&
           mdn_budget_is_common(stack);
}

static bool grow_in_place(struct mdn_block *block, size_t size, uint32_t stack)
{
    uintptr_t old_end = block->end, end = block->start + size;
    if (block->label->guarded || end + MDN_ZONE_AFTER_BYTES > block->room.end)
        return false;
    struct mdn_arena *arena = mdn_arena_enter();
    check_zones(*block, stack);
    block->end = end;
    block->label->size = size & UINT16_MAX;
    if (mdn_page_at(end)->size_class == MDN_CLASS_LARGE)
        ((struct mdn_large_label *)block->label)->end = end;
    mdn_paint_part(old_end, mdn_bytes_from(old_end), mdn_filling_word(MDN_FILLING_FRESH, stack));
    fill(mdn_align_up(old_end, MDN_GRANULE_BYTES), end, MDN_FILLING_FRESH, stack);
    mdn_block_paint_zones(block);
    mdn_detector_grow(block, old_end, stack);
    arena->allocated_bytes += end - old_end;
    mdn_arena_leave(arena);
    return true;
}

MDN_FAST void copy_contents(void *to, const struct mdn_block *from, size_t most_bytes)
{
    size_t bytes = mdn_min(most_bytes, from->end - from->start);
    if (bytes < MDN_MIB)
        MDN_REAL(memcpy)(to, (const void *)from->start, bytes);
    else
        mdn_copy_sparse(to, (const void *)from->start, bytes, false);
    mdn_detector_copy(to, (const void *)from->start, bytes);
}

LEAVES_NO_TRACE void *mdn_check_resize(void *pointer, size_t size, const struct mdn_origin *origin)
{
    if (is_foreign(pointer))
        return mdn_foreign_resize(pointer, size);
    struct request request = {.size = size, .stack = capture(origin)};
    struct mdn_block old = {0};
    /* After a bad pointer the program gets a block all the same, and can go on. */
    bool is_block = find_to_free((uintptr_t)pointer, MDN_FAMILY_MALLOC, request.stack, &old);
    if (is_block && is_small_growth(old.end - old.start, size, request.stack)) {
        if (grow_in_place(&old, size, request.stack))
            return pointer;
        request.spare_bytes = size / 4;
    }
    void *moved = allocate(&request);
    if (has_hooks())
        mdn_fuzzing_note_allocation(moved, size);
    if (moved && is_block) {
        copy_contents(moved, &old, size);
        if (has_hooks())
            mdn_fuzzing_note_free(pointer);
        free_address(old.start, mdn_block_family(&old), request.stack);
    }
    return moved;
}

size_t mdn_check_usable_size(void *pointer)
{
    if (pointer && is_foreign(pointer))
        return mdn_foreign_usable_size(pointer);
    struct mdn_block block;
    return mdn_block_find((uintptr_t)pointer, &block) && block.start == (uintptr_t)pointer &&
                   !mdn_block_is_freed(&block)
               ? block.end - block.start
               : 0;
}

struct mdn_usage mdn_check_usage(void)
{
    struct mdn_heap_usage pages = mdn_heap_usage();
    struct mdn_usage usage = {.held_bytes = pages.held_bytes,
                              .trimmable_bytes = pages.dirty_bytes,
                              .peak_held_bytes = pages.peak_used_bytes};
    for (size_t i = 0; i < MDN_ARENA_COUNT; i++)
        usage.used_bytes +=
            mdn_load(&mdn_arenas[i].allocated_bytes) - mdn_load(&mdn_arenas[i].freed_bytes);
    return usage;
}

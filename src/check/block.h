/* A block, and the cell that it lies in.

     plain:     | zone | block | zone |
     guarded:   | ... zone | block | zone | guard page |
     or else:   | guard page | block | zone ... |          with MDN_BOUNDS_EXACT_BEFORE

   The zones hold a known byte. A guarded block lies as close to its guard as alignment lets it.
   All else that is known of a block is in its state byte and its label, which lie in metadata,
   where no overrun reaches.

   A freed block stays a cell in use, with a flag, until a sweep of the quarantine finds that
   nothing points to it. */
#ifndef MDN_CHECK_BLOCK_H
#define MDN_CHECK_BLOCK_H

#include "check/protocol.h"
#include "heap/map.h"
#include "heap/meta.h"
#include "heap/size_class.h"
#include "os/memory.h"

enum {
    MDN_ZONE_BEFORE_BYTES = 16, /* at least */
    MDN_ZONE_AFTER_BYTES = 8,   /* at least, in a plain cell */
    MDN_ZONE_FIRST_REACH_BYTES = 4096,
    MDN_ZONE_LATER_REACH_BYTES = 128,
    MDN_LABEL_STACK_BITS = 21,
};

#define MDN_ZONE_WORD UINT64_C(0xfdfdfdfdfdfdfdfd)

/* A huge block is often used sparsely, and filling it all would make it resident. */
#define MDN_MOST_FILLED_BYTES (32 * MDN_MIB)

/* A span's labels are an array, whose handle is the owner of its pages. */
__extension__ struct mdn_label {
    uint64_t size : 16;
    uint64_t alignment_shift : 4;
    uint64_t guarded : 1;
    uint64_t excused : 1; /* a bad access to it has been reported, and its traces need not be */
    uint64_t allocation_stack : MDN_LABEL_STACK_BITS;
    uint64_t free_stack : MDN_LABEL_STACK_BITS;
};

/* Of a block that has a span to itself. */
struct mdn_large_label {
    struct mdn_label label;
    uintptr_t start, end;
    size_t charged_bytes; /* to the budget for filling large blocks */
};

struct mdn_block {
    uintptr_t start, end;
    struct mdn_range room; /* its cell, without the guard */
    uint8_t *state;
    struct mdn_label *label;
};

extern MDN_HIDDEN size_t mdn_guard_bytes;     /* the size of a page */
extern MDN_HIDDEN bool mdn_guards_come_first; /* in their cells; set before any is made */

/* The most of a cell that is watched on each side of its block's granules. It only ever falls, so
   no more is checked than was painted. */
extern MDN_HIDDEN size_t mdn_zone_reach_bytes;

/* A cell without its guard. */
MDN_FAST struct mdn_range mdn_cell_room(struct mdn_range cell, bool guarded)
{
    if (!guarded)
        return cell;
    return mdn_guards_come_first ? (struct mdn_range){cell.start + mdn_guard_bytes, cell.end}
                                 : (struct mdn_range){cell.start, cell.end - mdn_guard_bytes};
}

/* The guard of the cell that has this room. */
static inline struct mdn_range mdn_room_guard(struct mdn_range room)
{
    uintptr_t start = mdn_guards_come_first ? room.start - mdn_guard_bytes : room.end;
    return (struct mdn_range){start, start + mdn_guard_bytes};
}

/* Where a block of this size and alignment goes. */
MDN_FAST void mdn_block_place(struct mdn_block *block, struct mdn_range cell, size_t size,
                              size_t alignment, bool guarded)
{
    block->room = mdn_cell_room(cell, guarded);
    block->start = !guarded                ? cell.start + alignment
                   : mdn_guards_come_first ? mdn_align_up(block->room.start, alignment)
                                           : mdn_align_down(block->room.end - size, alignment);
    block->end = block->start + size;
}

MDN_FAST void mdn_block_at(const struct mdn_page *page, uintptr_t span_start, size_t index,
                           struct mdn_block *block)
{
    block->state = page->states + index;
    block->label = (struct mdn_label *)mdn_meta_of_handle(page->owner) + index;
    struct mdn_label label = *block->label;
    if (mdn_likely(page->size_class != MDN_CLASS_LARGE)) {
        uintptr_t cell = span_start + index * page->cell_bytes;
        mdn_block_place(block, (struct mdn_range){cell, cell + page->cell_bytes}, label.size,
                        (size_t)1 << label.alignment_shift, label.guarded);
        return;
    }
    const struct mdn_large_label *large = (const struct mdn_large_label *)block->label;
    const struct mdn_span *span = mdn_page_span(page);
    block->room = mdn_cell_room((struct mdn_range){span->start, span->start + span->cell_bytes},
                                label.guarded);
    block->start = large->start;
    block->end = large->end;
}

/* The block, in use or freed, whose cell holds an address. No lock: the answer is stable while
   the caller has the address, since a block that is pointed to stays. */
MDN_FAST bool mdn_block_find(uintptr_t address, struct mdn_block *block)
{
    const struct mdn_page *page = mdn_page_find(address);
    if (!page || mdn_load_acquire(&page->tag) != MDN_TAG_CHECK)
        return false;
    size_t index = mdn_page_place(page, address).index;
    if (!(mdn_load_acquire(page->states + index) & MDN_CELL_IN_USE))
        return false;
    mdn_block_at(page, address - ((uint32_t)address - page->start_low), index, block);
    return true;
}

static inline struct mdn_block mdn_block_of_cell(const struct mdn_span *span, size_t index)
{
    struct mdn_block block;
    mdn_block_at(mdn_page_at(span->start), span->start, index, &block);
    return block;
}

static inline bool mdn_block_is_freed(const struct mdn_block *block)
{
    return mdn_load(block->state) & MDN_BLOCK_FREED;
}

static inline enum mdn_family mdn_block_family(const struct mdn_block *block)
{
    return (mdn_load(block->state) & MDN_BLOCK_FAMILY) >> MDN_BLOCK_FAMILY_SHIFT;
}

/* Fresh and freed blocks are filled with a word that has no zero byte and that, as a pointer,
   faults at an address in the kernel's half. The address names the stack of the allocation or the
   free, seven bits to a byte, and leaves the low 16 bits for a member's offset. */
enum mdn_filling { MDN_FILLING_FRESH = 0xa5, MDN_FILLING_FREED = 0xde };

MDN_FAST uint64_t mdn_filling_word(enum mdn_filling filling, uint64_t stack)
{
    uint64_t spread = (stack & 0x7f) | (stack << 1 & 0x7f00) | (stack << 2 & 0x7f0000);
    return UINT64_C(0xffff008080808080) | (uint64_t)filling << 40 | spread << 16;
}

/* Whether an address is near such a word, and the stack that it names. */
bool mdn_filling_matches(enum mdn_filling filling, uintptr_t address, uint32_t *stack);

/* The whole granules that a block touches. */
MDN_FAST struct mdn_range mdn_block_granules(const struct mdn_block *block)
{
    return (struct mdn_range){mdn_align_down(block->start, MDN_GRANULE_BYTES),
                              mdn_align_up(block->end, MDN_GRANULE_BYTES)};
}

/* The block and its zones. */
MDN_FAST struct mdn_range mdn_block_watched(const struct mdn_block *block)
{
    struct mdn_range granules = mdn_block_granules(block);
    size_t reach_bytes = mdn_load(&mdn_zone_reach_bytes);
    return (struct mdn_range){mdn_max(block->room.start, granules.start - reach_bytes),
                              mdn_min(block->room.end, granules.end + reach_bytes)};
}

typedef uint64_t mdn_granule __attribute__((vector_size(MDN_GRANULE_BYTES)));

MDN_FAST void mdn_paint(uintptr_t start, uintptr_t end, uint64_t word)
{
    for (; start < end; start += MDN_GRANULE_BYTES) {
        *(mdn_granule *)start = (mdn_granule){word, word};
        __asm__(""); /* or this becomes a call to memset, which is slower for so little */
    }
}

/* The bits in which a run of granules differs from a word, all folded together. */
MDN_FAST mdn_granule mdn_differences(uintptr_t start, uintptr_t end, uint64_t word)
{
    mdn_granule differences = {0, 0};
    for (; start < end; start += MDN_GRANULE_BYTES)
        differences |= *(const mdn_granule *)start ^ word;
    return differences;
}

/* Selects the bytes of a granule from this address's onwards. */
MDN_FAST mdn_granule mdn_bytes_from(uintptr_t address)
{
    static const uint64_t edge[] = {0, 0, UINT64_MAX, UINT64_MAX};
    mdn_granule mask;
    __builtin_memcpy(&mask, (const char *)edge + sizeof mask - address % sizeof mask, sizeof mask);
    return mask;
}

MDN_FAST void mdn_paint_part(uintptr_t address, mdn_granule mask, uint64_t word)
{
    mdn_granule *granule = (mdn_granule *)mdn_align_down(address, MDN_GRANULE_BYTES);
    *granule = (*granule & ~mask) | (word & mask);
}

MDN_FAST void mdn_block_paint_zones(const struct mdn_block *block)
{
    struct mdn_range granules = mdn_block_granules(block), watched = mdn_block_watched(block);
    mdn_paint(watched.start, granules.start, MDN_ZONE_WORD);
    if (mdn_unlikely(block->start != granules.start))
        mdn_paint_part(block->start, ~mdn_bytes_from(block->start), MDN_ZONE_WORD);
    if (block->end != granules.end)
        mdn_paint_part(block->end, mdn_bytes_from(block->end), MDN_ZONE_WORD);
    mdn_paint(granules.end, watched.end, MDN_ZONE_WORD);
}

MDN_FAST bool mdn_block_zones_are_whole(const struct mdn_block *block)
{
    struct mdn_range granules = mdn_block_granules(block), watched = mdn_block_watched(block);
    mdn_granule changed = mdn_differences(watched.start, granules.start, MDN_ZONE_WORD) |
                          mdn_differences(granules.end, watched.end, MDN_ZONE_WORD);
    if (mdn_unlikely(block->start != granules.start))
        changed |= (*(mdn_granule *)granules.start ^ MDN_ZONE_WORD) & ~mdn_bytes_from(block->start);
    if (block->end != granules.end)
        changed |= (((mdn_granule *)granules.end)[-1] ^ MDN_ZONE_WORD) & mdn_bytes_from(block->end);
    return !(changed[0] | changed[1]);
}

/* From the first byte that is not as painted to the last. Empty if there is none. */
struct mdn_range mdn_changed_bytes(uintptr_t start, uintptr_t end, uint64_t word);

/* Whether both its zones were written over, as by an overrun that began in another block. */
bool mdn_block_is_overrun(const struct mdn_block *block);

/* A record about an address in or near a block. */
struct mdn_record mdn_block_record(const struct mdn_block *block, enum mdn_record_type type,
                                   uintptr_t address);

/* Reports the write that broke a block's zones. `free_stack` is that of the call that noticed. */
void mdn_block_report_zones(const struct mdn_block *block, uint32_t free_stack);

/* Reports any write to a freed block's filling. */
void mdn_block_check_freed(const struct mdn_block *block);

/* Makes a freed, guarded block's pages fault, if the kernel lets it; and plain memory again. */
bool mdn_block_seal(const struct mdn_block *block);
void mdn_block_unseal(const struct mdn_block *block);

#endif

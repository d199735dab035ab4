/* A cell's state byte: every encoding, and every legal change. docs/design/cell-states.md explains
   them.

   The low three bits are the state, which means the same in every heap. The high five are flags.
   Those belong to the heap that owns the span, and are set only on a cell in use.

        FREE <-----> RESERVED
          ^           ^
          |           |
          +--> LIVE <-+
               |  ^
               v  |
     DEFERRED -> MARKED

   Bytes cost more than bits, but threads can change neighbouring cells with plain stores. Whoever
   owns a cell changes it through the functions here, which check the change in a build with
   assertions. Only the sweeps and solid spans change states in bulk, a word at a time. */
#ifndef MDN_HEAP_CELL_STATE_H
#define MDN_HEAP_CELL_STATE_H

#include <string.h>

#include "os/base.h"

enum mdn_cell_state {
    MDN_CELL_FREE = 0,
    MDN_CELL_LIVE = 1,   /* in use, and not marked */
    MDN_CELL_MARKED = 2, /* in use, and reached; only from the start of a marking to its sweep */
    /* Neither in use nor to be taken: in a thread's cache, the tail of a packed object, or padding
       after a span's last cell. */
    MDN_CELL_RESERVED = 4,
    MDN_CELL_DEFERRED = 6, /* marked, and waiting to be scanned in address order */
};

enum {
    MDN_CELL_IN_USE = MDN_CELL_LIVE | MDN_CELL_MARKED, /* a cell in use has one of these bits */
    MDN_CELL_STATE = 0x07,
    MDN_CELL_FLAGS = 0xf8,
};

/* malloc's flags. Any flag keeps a cell off free's fast path, so other cells pay nothing for it. */
enum {
    MDN_SAMPLED = 0x08,              /* the profiler has it in its ledger */
    MDN_MALLOC_HAS_CANARY = 0x10,    /* blocks from before the settings could be read have none */
    MDN_MALLOC_NAMES_LIBRARY = 0x20, /* see malloc/unloading.h */
    MDN_MALLOC_IN_HEAP = 0x80,       /* it is a midden_heap's, which its page names as the owner */
};

/* libmidden-safe's two kinds of reserved cell, which the program has freed. No other cell that is
   out of use has a flag. */
enum {
    MDN_CELL_QUARANTINED = MDN_CELL_RESERVED | 0x80,
    MDN_CELL_DANGLING = MDN_CELL_QUARANTINED | 0x40, /* during a scan: something points to it */
};

/* The collector's. */
enum {
    MDN_GC_OBSERVED = MDN_SAMPLED, /* the observer wants to hear if it is freed */
    MDN_GC_WATCHED = 0x10,  /* a finalizer or a link knows it, so only a collection may reuse it */
    MDN_GC_FREED = 0x20,    /* the program has freed it, or does not have it yet */
    MDN_GC_UNMARKED = 0x40, /* between collections, the host wants it to count as unmarked */
    MDN_GC_AUDITED = 0x80,  /* the marker that verifies a marking has reached it */
    MDN_GC_LASTING_FLAGS = MDN_GC_OBSERVED | MDN_GC_WATCHED | MDN_GC_FREED | MDN_GC_UNMARKED,
};

/* The checker's. A block in quarantine is a cell in use, with a flag. */
enum {
    MDN_BLOCK_FREED = 0x08,
    MDN_BLOCK_FAMILY = 0x30, /* an enum mdn_family: malloc, new or new[] */
    MDN_BLOCK_FAMILY_SHIFT = 4,
    MDN_BLOCK_SEALED = 0x40, /* freed, and all its pages are guards */
    MDN_BLOCK_LOST = 0x80,   /* while leaks are sought */
};

/* Bits add up to their union only if no two are the same. */
_Static_assert((MDN_SAMPLED + MDN_MALLOC_HAS_CANARY + MDN_MALLOC_NAMES_LIBRARY +
                MDN_MALLOC_IN_HEAP) == ((MDN_SAMPLED | MDN_MALLOC_HAS_CANARY |
                                         MDN_MALLOC_NAMES_LIBRARY | MDN_MALLOC_IN_HEAP) &
                                        MDN_CELL_FLAGS),
               "malloc's flags clash");
_Static_assert(MDN_GC_OBSERVED + MDN_GC_WATCHED + MDN_GC_FREED + MDN_GC_UNMARKED + MDN_GC_AUDITED ==
                   ((MDN_GC_LASTING_FLAGS | MDN_GC_AUDITED) & MDN_CELL_FLAGS),
               "the collector's flags clash");
_Static_assert(MDN_BLOCK_FREED + MDN_BLOCK_FAMILY + MDN_BLOCK_SEALED + MDN_BLOCK_LOST ==
                   ((MDN_BLOCK_FREED | MDN_BLOCK_FAMILY | MDN_BLOCK_SEALED | MDN_BLOCK_LOST) &
                    MDN_CELL_FLAGS),
               "the checker's flags clash");
_Static_assert(MDN_CELL_MARKED == MDN_CELL_LIVE + 1, "marking adds 1, and a sweep takes it away");
_Static_assert((MDN_CELL_DEFERRED & MDN_CELL_IN_USE) == MDN_CELL_MARKED,
               "a deferred cell passes every test for a marked one");

static inline bool mdn_cell_change_is_legal(enum mdn_cell_state from, enum mdn_cell_state to)
{
    switch (from) {
    case MDN_CELL_FREE:
        return to == MDN_CELL_RESERVED || to == MDN_CELL_LIVE;
    case MDN_CELL_RESERVED:
        return to == MDN_CELL_FREE || to == MDN_CELL_LIVE;
    case MDN_CELL_LIVE:
        return to != MDN_CELL_LIVE;
    case MDN_CELL_MARKED:
        return to == MDN_CELL_LIVE;
    default:
        return to == MDN_CELL_MARKED;
    }
}

/* Whether a byte is in this state, with flags only where there may be any. */
static inline bool mdn_cell_is(uint8_t byte, enum mdn_cell_state state)
{
    return (state & MDN_CELL_IN_USE ? byte & MDN_CELL_STATE : byte) == state;
}

/* For assertions alone. A collector may keep marks while the program runs, and may be adding to
   them: see mark/ahead.h. A cell may then be marked whatever its owner last stored. */
extern MDN_HIDDEN bool mdn_cells_have_early_marks;

static inline bool mdn_cell_was_left(uint8_t byte, enum mdn_cell_state state)
{
    return mdn_cell_is(byte, state) ||
           ((byte & MDN_CELL_MARKED) && mdn_load(&mdn_cells_have_early_marks));
}

/* `to` is a state, with the flags that the cell is to have. The old ones go. */
MDN_FAST void mdn_cell_change(uint8_t *byte, enum mdn_cell_state from, unsigned to)
{
    mdn_assert(mdn_cell_was_left(mdn_load(byte), from));
    mdn_assert(mdn_cell_change_is_legal(from, to & MDN_CELL_STATE));
    mdn_assert(to & MDN_CELL_IN_USE || !(to & MDN_CELL_FLAGS));
    mdn_store(byte, (uint8_t)to);
}

/* The same, for a thread that hands the cell over: whoever sees the new state sees all before it.
 */
MDN_FAST void mdn_cell_publish(uint8_t *byte, enum mdn_cell_state from, unsigned to)
{
    mdn_assert(mdn_cell_was_left(mdn_load(byte), from));
    mdn_assert(mdn_cell_change_is_legal(from, to & MDN_CELL_STATE));
    mdn_store_release(byte, (uint8_t)to);
}

/* For one who is about to change neighbouring cells at once. */
MDN_FAST void mdn_cells_assert_change(const uint8_t *bytes, size_t count, enum mdn_cell_state from,
                                      enum mdn_cell_state to)
{
    mdn_assert(mdn_cell_change_is_legal(from, to));
    for (size_t i = 0; MDN_ASSERTS && i < count; i++)
        mdn_assert(mdn_cell_was_left(mdn_load(&bytes[i]), from));
}

MDN_FAST void mdn_cells_change(uint8_t *bytes, size_t count, enum mdn_cell_state from,
                               enum mdn_cell_state to)
{
    mdn_cells_assert_change(bytes, count, from, to);
    memset(bytes, (int)to, count);
}

/* The same for a run that is often of a cell or two, when a call to memset would cost more. */
MDN_FAST void mdn_cells_change_few(uint8_t *bytes, size_t count, enum mdn_cell_state to)
{
    mdn_assert(count && mdn_cell_change_is_legal(mdn_load(bytes) & MDN_CELL_STATE, to));
    if (count > 16) {
        memset(bytes, (int)to, count);
        return;
    }
    /* Overlapping stores, with no branch on the count. Those that would be too wide go to waste. */
    uint8_t spare[sizeof(uint32_t)];
    uint32_t four = to * UINT32_C(0x01010101);
    size_t last = count >= 4 ? count - 4 : 0, second = mdn_min(last, 4);
    uint8_t *wide = count >= 4 ? bytes : spare;
    mdn_keep(wide);
    memcpy(wide, &four, sizeof four);
    memcpy(wide + second, &four, sizeof four);
    memcpy(wide + last - second, &four, sizeof four);
    memcpy(wide + last, &four, sizeof four);
    mdn_store(&bytes[0], (uint8_t)to);
    mdn_store(&bytes[count / 2], (uint8_t)to);
    mdn_store(&bytes[count - 1], (uint8_t)to);
}

/* A marker's changes. Two markers may both find a cell live. They then store the same byte, and it
   is scanned twice; or one defers it, and either store may win. So only the byte that was read,
   `before`, can be checked. */

MDN_FAST void mdn_cell_mark(uint8_t *byte, uint8_t before)
{
    mdn_assert(mdn_cell_is(before, MDN_CELL_LIVE));
    mdn_store(byte, (uint8_t)(before + 1));
}

MDN_FAST void mdn_cell_defer(uint8_t *byte, uint8_t before)
{
    mdn_assert(before == MDN_CELL_LIVE);
    mdn_store(byte, MDN_CELL_DEFERRED);
}

MDN_FAST void mdn_cell_take_up_deferred(uint8_t *byte)
{
    uint8_t before = mdn_load(byte);
    mdn_assert(before == MDN_CELL_DEFERRED || before == MDN_CELL_MARKED ||
               mdn_load(&mdn_cells_have_early_marks));
    mdn_store(byte, (before & MDN_CELL_FLAGS) | MDN_CELL_MARKED);
}

/* Marks a cell that another thread may be freeing or flagging. False if it is not live. */
static inline bool mdn_cell_mark_shared(uint8_t *byte, uint8_t before)
{
    while (before & MDN_CELL_LIVE)
        if (__atomic_compare_exchange_n(byte, &before, (uint8_t)(before + 1), true,
                                        __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
            return true;
    return false;
}

/* Marks every live cell of a span, with no other marker at work. */
static inline void mdn_cells_mark_all(uint8_t *bytes, size_t count)
{
    typedef uint8_t group __attribute__((vector_size(16)));
    for (size_t i = 0; i < count; i += sizeof(group))
        *(group *)(bytes + i) += *(group *)(bytes + i) & MDN_CELL_LIVE;
}

/* Of a cell in use, which keeps its flags. It may have that mark already. */
static inline void mdn_cell_set_mark(uint8_t *byte, bool marked)
{
    uint8_t before = mdn_load(byte);
    mdn_assert(mdn_cell_is(before, MDN_CELL_LIVE) || mdn_cell_is(before, MDN_CELL_MARKED));
    mdn_store(byte, (before & MDN_CELL_FLAGS) | (marked ? MDN_CELL_MARKED : MDN_CELL_LIVE));
}

/* For a cell in use whose flags another thread may be changing too. Gives the byte as it was. */
static inline uint8_t mdn_cell_add_flags(uint8_t *byte, unsigned flags)
{
    mdn_assert((mdn_load(byte) & MDN_CELL_IN_USE) && !(flags & MDN_CELL_STATE));
    return __atomic_fetch_or(byte, (uint8_t)flags, __ATOMIC_ACQ_REL);
}

/* Likewise, but only if the cell is live and has no flags. */
static inline bool mdn_cell_add_first_flags(uint8_t *byte, unsigned flags)
{
    uint8_t plain = MDN_CELL_LIVE;
    return __atomic_compare_exchange_n(byte, &plain, (uint8_t)(MDN_CELL_LIVE | flags), false,
                                       __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
}

/* Sweeps one cell whose flags another thread may be changing, and says whether it lives. */
static inline bool mdn_cell_sweep_shared(uint8_t *byte, bool keeps_marks)
{
    bool is_marked = mdn_load(byte) & MDN_CELL_MARKED;
    if (is_marked && !keeps_marks)
        __atomic_fetch_sub(byte, MDN_CELL_MARKED - MDN_CELL_LIVE, __ATOMIC_RELAXED);
    else if (!is_marked)
        mdn_store(byte, MDN_CELL_FREE);
    return is_marked;
}

/* Whoever sees the flags gone sees all that this thread wrote before. */
static inline void mdn_cell_publish_without_flags(uint8_t *byte, unsigned flags)
{
    uint8_t before = mdn_load(byte);
    mdn_assert((before & MDN_CELL_IN_USE) && (before & flags) == flags);
    __atomic_and_fetch(byte, (uint8_t)~flags, __ATOMIC_RELEASE);
}

/* Of a cell in use, which no other thread may be changing. */
static inline void mdn_cell_set_flags(uint8_t *byte, unsigned flags, bool on)
{
    uint8_t before = mdn_load(byte);
    mdn_assert((before & MDN_CELL_IN_USE) && !(flags & MDN_CELL_STATE));
    mdn_store(byte, (uint8_t)(on ? before | flags : before & ~flags));
}

#endif

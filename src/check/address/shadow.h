/* The shadow that -fsanitize=address reads before each access: a byte for every eight of memory, at
   an address that the compilers have built in.

     0         all eight may be touched
     1 to 7    only so many, from the first
     negative  none; the value says why

   The shadow lies in the middle of the address space, and parts the program's memory in two. Its
   own shadow is unreadable, so that a wild pointer into it faults. */
#ifndef MDN_CHECK_ADDRESS_SHADOW_H
#define MDN_CHECK_ADDRESS_SHADOW_H

#include "os/base.h"

#if defined(__x86_64__)
#define MDN_SHADOW_OFFSET ((uintptr_t)0x7fff8000)
#else
#define MDN_SHADOW_OFFSET ((uintptr_t)1 << 36)
#endif

enum { MDN_SHADOW_SHIFT = 3, MDN_SHADOW_GRAIN = 1 << MDN_SHADOW_SHIFT };

enum mdn_poison {
    /* Compiled code writes these itself. */
    MDN_POISON_FRAME_START = 0xf1,
    MDN_POISON_FRAME_GAP = 0xf2,
    MDN_POISON_FRAME_END = 0xf3,
    MDN_POISON_RETURNED = 0xf5,
    MDN_POISON_OUT_OF_SCOPE = 0xf8,

    MDN_POISON_BEFORE_ALLOCA = 0xca,
    MDN_POISON_AFTER_ALLOCA = 0xcb,
    MDN_POISON_BY_PROGRAM = 0xf7,
    MDN_POISON_GLOBAL = 0xf9,
    MDN_POISON_HEAP = 0xfa, /* all of the checker's spans but the blocks in use */
    MDN_POISON_SPARE_CAPACITY = 0xfc,
};

/* The program's two parts. Both are empty until the shadow is mapped. */
struct mdn_shadowed {
    uintptr_t low_end, high_start;
    size_t high_bytes;
};

extern MDN_HIDDEN struct mdn_shadowed mdn_shadowed;

/* Whether the program has poisoned anything itself. Until then a block's bounds say it all. */
extern MDN_HIDDEN bool mdn_shadow_is_annotated;

/* Any number of times, before there are threads. Ends the process if it cannot be mapped. */
void mdn_shadow_start(void);

MDN_FAST uint8_t *mdn_shadow_of(uintptr_t address)
{
    return (uint8_t *)((address >> MDN_SHADOW_SHIFT) + MDN_SHADOW_OFFSET);
}

MDN_FAST bool mdn_shadow_covers(uintptr_t address)
{
    return address - mdn_shadowed.high_start < mdn_shadowed.high_bytes ||
           address < mdn_shadowed.low_end;
}

/* How many of a grain's bytes may be touched. */
MDN_FAST size_t mdn_shadow_open_bytes(uint8_t shadow)
{
    return !shadow ? MDN_SHADOW_GRAIN : shadow < MDN_SHADOW_GRAIN ? shadow : 0;
}

/* Why a byte may not be touched. In a grain that is partly open, the next one says. */
static inline enum mdn_poison mdn_shadow_reason(uintptr_t address)
{
    const uint8_t *shadow = mdn_shadow_of(address);
    uint8_t value = shadow[*shadow < MDN_SHADOW_GRAIN];
    return value < MDN_SHADOW_GRAIN ? MDN_POISON_BY_PROGRAM : (enum mdn_poison)value;
}

static inline bool mdn_poison_is_of_stack(uint8_t value)
{
    return value == MDN_POISON_FRAME_START || value == MDN_POISON_FRAME_GAP ||
           value == MDN_POISON_FRAME_END || value == MDN_POISON_RETURNED ||
           value == MDN_POISON_OUT_OF_SCOPE || value == MDN_POISON_BEFORE_ALLOCA ||
           value == MDN_POISON_AFTER_ALLOCA;
}

void mdn_shadow_fill_long(uint8_t *shadow, size_t count, uint8_t value);

/* Most runs are a few bytes, for which two stores that overlap beat a call. */
MDN_FAST void mdn_shadow_fill(uint8_t *shadow, size_t count, uint8_t value)
{
    uint64_t word = value * UINT64_C(0x0101010101010101);
    if (count > 16) {
        mdn_shadow_fill_long(shadow, count, value);
    } else if (count >= 8) {
        __builtin_memcpy(shadow, &word, 8);
        __builtin_memcpy(shadow + count - 8, &word, 8);
    } else if (count >= 4) {
        __builtin_memcpy(shadow, &word, 4);
        __builtin_memcpy(shadow + count - 4, &word, 4);
    } else if (count) {
        shadow[0] = shadow[count / 2] = shadow[count - 1] = value;
    }
}

/* Forbids every grain that the range touches. */
MDN_FAST void mdn_shadow_poison(uintptr_t start, uintptr_t end, enum mdn_poison why)
{
    uint8_t *first = mdn_shadow_of(start);
    mdn_shadow_fill(first, (size_t)(mdn_shadow_of(end + MDN_SHADOW_GRAIN - 1) - first),
                    (uint8_t)why);
}

/* Allows a range, from the start of its first grain, and forbids the rest of its last. */
MDN_FAST void mdn_shadow_open(uintptr_t start, uintptr_t end)
{
    uint8_t *first = mdn_shadow_of(start), *last = mdn_shadow_of(end);
    mdn_shadow_fill(first, (size_t)(last - first), 0);
    if (end % MDN_SHADOW_GRAIN)
        *last = end % MDN_SHADOW_GRAIN;
}

/* Forbids what follows an object, up to the end of a grain. */
static inline void mdn_shadow_poison_after(uintptr_t object_end, uintptr_t end, enum mdn_poison why)
{
    mdn_shadow_open(object_end, object_end);
    mdn_shadow_poison(mdn_align_up(object_end, MDN_SHADOW_GRAIN), end, why);
}

/* Allows the whole grains of any range, and makes none of the shadow resident to do so. */
void mdn_shadow_forget(struct mdn_range range);

size_t mdn_shadow_room_slow(uintptr_t address, size_t most);

/* How much may be touched from here on, or `most` if that much may. Memory that has no shadow
   passes, so that a call can still refuse it. */
MDN_FAST size_t mdn_shadow_room(uintptr_t address, size_t most)
{
    enum { MOST_IN_ONE_WORD = 7 * MDN_SHADOW_GRAIN };
    if (mdn_likely(most - 1 < MOST_IN_ONE_WORD && mdn_shadow_covers(address))) {
        uint64_t word;
        __builtin_memcpy(&word, mdn_shadow_of(address), sizeof word);
        size_t last = address % MDN_SHADOW_GRAIN + most - 1;
        size_t whole_bits = last / MDN_SHADOW_GRAIN * 8;
        int8_t edge = (int8_t)(word >> whole_bits);
        if (mdn_likely(!(word & ((UINT64_C(1) << whole_bits) - 1)) &&
                       (!edge || (int8_t)(last % MDN_SHADOW_GRAIN) < edge)))
            return most;
    }
    return mdn_shadow_room_slow(address, most);
}

#endif

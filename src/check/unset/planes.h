/* What is known of each byte of the program's memory. Checked code reads and writes the first two
   planes itself, at the addresses that the hooks give it.

     shadow    A bit for each bit, which is 1 if that is unset.
     origin    For each aligned word of 4 bytes, where its unset bits came from.
     witness   What a word with unset bits held when checked code last wrote it.
     links     How a checked function's callees find its context: see contexts.h.

   Plain code, which was not compiled for us, writes memory and leaves the shadow as it was. So
   fresh memory is filled with a pattern, and a byte counts as unset only while it still holds the
   pattern, or its witness. Those planes are mapped a chunk at a time, on first use, so the program
   may lie anywhere.

   A pending store (see pending.h) must be flushed before its words are settled.

   Nothing here is locked. Threads that race on a word can lose its unset bits, but make none. */
#ifndef MDN_CHECK_UNSET_PLANES_H
#define MDN_CHECK_UNSET_PLANES_H

#include "check/unset/abi.h"
#include "os/base.h"

enum { MDN_WORD_BYTES = 4 };

/* No byte of it occurs in UTF-8, and it is no address. They differ, so that a run of one value
   cannot look unwritten. */
#define MDN_PATTERN UINT32_C(0xc0f9c1f5)

/* An origin is 0 if it is unknown, the stack of a block's allocation, or a local's number. */
#define MDN_ORIGIN_NUMBER UINT32_C(0x001fffff)
#define MDN_ORIGIN_LOCAL UINT32_C(0x00200000)
#define MDN_ORIGIN_SOURCE (MDN_ORIGIN_NUMBER | MDN_ORIGIN_LOCAL)
/* These describe the word, and do not go with its value. */
#define MDN_ORIGIN_SHARED UINT32_C(0x20000000)    /* by locals: see mdn_origin_slot */
#define MDN_ORIGIN_FOREIGN UINT32_C(0x40000000)   /* plain code has written to it */
#define MDN_ORIGIN_WITNESSED UINT32_C(0x80000000) /* its witness is good */

/* For each chunk, what to add to an address to get its shadow's; or 0. */
extern intptr_t mdn_chunks[MDN_CHUNK_COUNT] __asm__(MDN_UNSET_NAME(chunks));

typedef uint32_t mdn_any_word __attribute__((may_alias, aligned(1)));
typedef uint64_t mdn_any_long __attribute__((may_alias, aligned(1)));

/* NULL if nothing in its chunk has been unset yet. */
MDN_FAST uint8_t *mdn_shadow_find(uintptr_t address)
{
    size_t chunk = address >> MDN_CHUNK_SHIFT;
    intptr_t distance = chunk < MDN_CHUNK_COUNT ? mdn_load(&mdn_chunks[chunk]) : 0;
    return distance ? (uint8_t *)(address + (uintptr_t)distance) : NULL;
}

uint8_t *mdn_shadow_create(uintptr_t address);

/* NULL only for an address that the kernel never gives out unasked. */
MDN_FAST uint8_t *mdn_shadow_of(uintptr_t address)
{
    uint8_t *shadow = mdn_shadow_find(address);
    return mdn_likely(shadow) ? shadow : mdn_shadow_create(address);
}

/* How much of a range lies in its first chunk. */
MDN_FAST size_t mdn_chunk_part(uintptr_t start, size_t bytes)
{
    size_t chunk_bytes = (size_t)1 << MDN_CHUNK_SHIFT;
    return mdn_min(bytes, chunk_bytes - start % chunk_bytes);
}

/* An aligned word of the program's, and its place in the planes. */
struct mdn_word {
    uintptr_t address;
    mdn_any_word *shadow;
};

/* The one that holds a byte. */
MDN_FAST struct mdn_word mdn_word_at(uintptr_t address, const uint8_t *shadow)
{
    return (struct mdn_word){mdn_align_down(address, MDN_WORD_BYTES),
                             (mdn_any_word *)mdn_align_down((uintptr_t)shadow, MDN_WORD_BYTES)};
}

MDN_FAST struct mdn_word mdn_word_step(struct mdn_word word, ptrdiff_t words)
{
    return (struct mdn_word){word.address + (uintptr_t)words * MDN_WORD_BYTES, word.shadow + words};
}

MDN_FAST uint32_t mdn_word_value(struct mdn_word word)
{
    return *(const volatile mdn_any_word *)word.address;
}

MDN_FAST mdn_any_word *mdn_word_origin(struct mdn_word word)
{
    return word.shadow + MDN_PLANE_BYTES / MDN_WORD_BYTES;
}

MDN_FAST mdn_any_word *mdn_word_witness(struct mdn_word word)
{
    return mdn_word_origin(word) + MDN_PLANE_BYTES / MDN_WORD_BYTES;
}

/* Selects the bytes of a word that lie in a range, which must touch it. */
MDN_FAST uint32_t mdn_word_part(struct mdn_word word, uintptr_t start, uintptr_t end)
{
    return UINT32_MAX << 8 * mdn_excess(start, word.address) &
           UINT32_MAX >> 8 * mdn_excess(word.address + MDN_WORD_BYTES, end);
}

/* Selects the bytes that are not zero. */
MDN_FAST uint32_t mdn_nonzero_bytes(uint32_t bits)
{
    return (((((bits & 0x7f7f7f7f) + 0x7f7f7f7f) | bits) & 0x80808080) >> 7) * 0xff;
}

/* Whether plain code has changed any of these bytes that the shadow calls unset. */
MDN_FAST bool mdn_word_is_changed(struct mdn_word word, uint32_t part)
{
    uint32_t unset = mdn_nonzero_bytes(*word.shadow) & part;
    if (!unset)
        return false;
    uint32_t value = mdn_word_value(word);
    return (value ^ MDN_PATTERN) & unset && (!(*mdn_word_origin(word) & MDN_ORIGIN_WITNESSED) ||
                                             (value ^ *mdn_word_witness(word)) & unset);
}

/* Brings the shadow of some bytes up to date, and says whether it was not. One changed byte
   speaks for them all, since the others may have been written with what they held. */
MDN_FAST bool mdn_word_settle(struct mdn_word word, uint32_t part)
{
    if (!mdn_word_is_changed(word, part))
        return false;
    *word.shadow &= ~part;
    *mdn_word_origin(word) |= MDN_ORIGIN_FOREIGN;
    return true;
}

/* Whether plain code has written the word before or after this one, in the same object. */
MDN_FAST bool mdn_word_borders_foreign(struct mdn_word word, ptrdiff_t step)
{
    struct mdn_word other = mdn_word_step(word, step);
    if ((other.address ^ word.address) >> MDN_CHUNK_SHIFT) {
        uint8_t *shadow = mdn_shadow_find(other.address);
        if (!shadow)
            return false;
        other = mdn_word_at(other.address, shadow);
    }
    if ((*mdn_word_origin(other) ^ *mdn_word_origin(word)) & MDN_ORIGIN_SOURCE)
        return false;
    /* Having the same origin, it is part of a live object, on whichever page. */
    mdn_word_settle(other, UINT32_MAX);
    return *mdn_word_origin(other) & MDN_ORIGIN_FOREIGN;
}

/* Records what checked code has left, or is about to leave, in a word with unset bits. */
MDN_FAST void mdn_word_attest(struct mdn_word word, uint32_t value)
{
    if ((value ^ MDN_PATTERN) & mdn_nonzero_bytes(*word.shadow)) {
        *mdn_word_witness(word) = value;
        *mdn_word_origin(word) |= MDN_ORIGIN_WITNESSED;
    }
}

/* How many bytes at the start of some shadow are zero. */
MDN_FAST size_t mdn_shadow_clean_bytes(const uint8_t *shadow, size_t bytes)
{
    size_t at = 0;
    for (const mdn_any_long *longs = (const mdn_any_long *)shadow;
         at + 32 <= bytes && !(longs[0] | longs[1] | longs[2] | longs[3]); longs += 4)
        at += 32;
    /* A plane has room past its end, so the last read may be too long. */
    for (; at < bytes; at += sizeof(uint64_t)) {
        uint64_t bits = *(const mdn_any_long *)(shadow + at);
        if (bits)
            return mdn_min(bytes, at + mdn_lowest_bit(bits) / 8);
    }
    return bytes;
}

/* Where the origin of a byte is kept. Small locals share words, and then each byte has its own. */
mdn_any_word *mdn_origin_slot(uintptr_t address, const uint8_t *shadow);

/* Makes memory count as set. */
void mdn_planes_define(uintptr_t start, size_t bytes);

/* Fills memory with the pattern, and makes it count as unset. */
void mdn_planes_refresh(uintptr_t start, size_t bytes, uint32_t origin);

/* Makes it count as unset, and keeps its contents. */
void mdn_planes_undefine(uintptr_t start, size_t bytes, uint32_t origin);

/* For memory that will not be used again soon: defines it, and gives back its planes' pages. */
void mdn_planes_discard(uintptr_t start, size_t bytes);

/* Before a copy, whose ranges may overlap: carries over what is known. */
void mdn_planes_move(uintptr_t to, uintptr_t from, size_t bytes);

#endif

#include "check/address/shadow.h"

#include <sys/auxv.h>

#include "check/block.h"
#include "check/wrapped.h"
#include "os/print.h"

/* A range that is longer is most likely a mistake's, or means "no limit". */
#define MOST_CHECKED_BYTES MDN_GIB

/* Of each part, so that a whole word can be read from any address's shadow on. */
enum { UNCOVERED_TOP_BYTES = 8 * MDN_SHADOW_GRAIN };

struct mdn_shadowed mdn_shadowed;
bool mdn_shadow_is_annotated;

typedef uint64_t unaligned_word __attribute__((aligned(1), may_alias));

void mdn_shadow_start(void)
{
    if (mdn_shadowed.low_end)
        return;
    /* The kernel's random bytes lie on the first stack, which is at the top. */
    uintptr_t top = (uintptr_t)2 << mdn_log2(getauxval(AT_RANDOM) | 1);
    struct mdn_range all = {MDN_SHADOW_OFFSET, (uintptr_t)mdn_shadow_of(top)};
    struct mdn_range own = {(uintptr_t)mdn_shadow_of(all.start), (uintptr_t)mdn_shadow_of(all.end)};
    enum mdn_map_result result = mdn_os_map_sparse(all, own);
    if (result == MDN_MAP_OCCUPIED)
        mdn_fatal("a program from `midden cc` needs the addresses %#zx to %#zx, and something else "
                  "has them: another sanitizer, valgrind, or a program with 2 GiB of globals",
                  (size_t)all.start, (size_t)all.end);
    if (result != MDN_MAPPED)
        mdn_fatal("a program from `midden cc` must reserve an eighth of the address space, which "
                  "`ulimit -v`, `ulimit -d` or vm.overcommit_memory=2 forbids");
    mdn_shadowed = (struct mdn_shadowed){all.start - UNCOVERED_TOP_BYTES, all.end,
                                         top - all.end - UNCOVERED_TOP_BYTES};
}

void mdn_shadow_fill_long(uint8_t *shadow, size_t count, uint8_t value)
{
    MDN_REAL(memset)(shadow, value, count);
}

/* The first byte that is not 0, or the end. */
MDN_FAST uint8_t *skip_zeroes(uint8_t *shadow, const uint8_t *end)
{
    for (; end - shadow >= 32; shadow += 32) {
        const unaligned_word *words = (const unaligned_word *)shadow;
        if (words[0] | words[1] | words[2] | words[3])
            break;
    }
    while (end - shadow >= 8 && !*(const unaligned_word *)shadow)
        shadow += 8;
    while (shadow < end && !*shadow)
        shadow++;
    return shadow;
}

/* How far the part of memory that holds this address goes on. */
static size_t covered_bytes(uintptr_t address)
{
    uintptr_t end = address < mdn_shadowed.low_end
                        ? mdn_shadowed.low_end
                        : mdn_shadowed.high_start + mdn_shadowed.high_bytes;
    return mdn_shadow_covers(address) ? end - address : 0;
}

static void clear_if_set(uint8_t *shadow, uint8_t *end)
{
    shadow = skip_zeroes(shadow, end);
    mdn_shadow_fill(shadow, (size_t)(end - shadow), 0);
}

void mdn_shadow_forget(struct mdn_range range)
{
    enum { LEAST_PURGED_BYTES = 64 * 1024 };
    size_t bytes = mdn_min(range.end - range.start, covered_bytes(range.start));
    uint8_t *first = mdn_shadow_of(range.start + MDN_SHADOW_GRAIN - 1);
    uint8_t *end = mdn_shadow_of(range.start + bytes);
    if (!bytes || first >= end)
        return;
    uintptr_t pages = mdn_align_up((uintptr_t)first, mdn_os_page_bytes());
    uintptr_t pages_end = mdn_align_down((uintptr_t)end, mdn_os_page_bytes());
    if (pages + LEAST_PURGED_BYTES <= pages_end && mdn_os_purge(pages, pages_end - pages)) {
        clear_if_set(first, (uint8_t *)pages);
        first = (uint8_t *)pages_end;
    }
    clear_if_set(first, end);
}

/* A program may offer a long buffer over and over, and fill only a little of it each time. */
static bool is_within_block(uintptr_t address, size_t bytes)
{
    struct mdn_block block;
    return !mdn_load(&mdn_shadow_is_annotated) && mdn_block_find(address, &block) &&
           address >= block.start && bytes <= mdn_excess(block.end, address) &&
           !mdn_block_is_freed(&block);
}

size_t mdn_shadow_room_slow(uintptr_t address, size_t most)
{
    enum { LONG_BYTES = 1024 };
    size_t bytes = mdn_min(mdn_min(most, MOST_CHECKED_BYTES), covered_bytes(address));
    if (!bytes || (bytes >= LONG_BYTES && is_within_block(address, bytes)))
        return most;
    uint8_t *first = mdn_shadow_of(address);
    const uint8_t *stop = skip_zeroes(first, mdn_shadow_of(address + bytes - 1));
    size_t open_bytes = (size_t)(stop - first) * MDN_SHADOW_GRAIN + mdn_shadow_open_bytes(*stop);
    size_t room = mdn_excess(open_bytes, address % MDN_SHADOW_GRAIN);
    return room < bytes ? room : most;
}

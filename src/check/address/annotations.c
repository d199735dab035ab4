/* The calls by which pools and containers say which of their bytes are in use. The shadow can only
   forbid the end of a grain, so where a range begins or ends within one, less is forbidden. */
#include "check/address/abi.h"
#include "check/address/shadow.h"

static bool has_shadow(uintptr_t start, uintptr_t end)
{
    return start < end && mdn_shadow_covers(start) && mdn_shadow_covers(end - 1) &&
           (start < mdn_shadowed.low_end) == (end <= mdn_shadowed.low_end);
}

static void forbid(uintptr_t start, uintptr_t end, enum mdn_poison why)
{
    if (!has_shadow(start, end))
        return;
    if (!mdn_load(&mdn_shadow_is_annotated))
        mdn_store(&mdn_shadow_is_annotated, true);
    /* The last grain can go only if nothing after the range is open in it. */
    size_t tail = end % MDN_SHADOW_GRAIN;
    bool takes_last = tail && mdn_shadow_open_bytes(*mdn_shadow_of(end)) <= tail;
    end = end - tail + (takes_last ? MDN_SHADOW_GRAIN : 0);
    uintptr_t whole = mdn_align_up(start, MDN_SHADOW_GRAIN);
    if (whole > end)
        return;
    if (start % MDN_SHADOW_GRAIN &&
        mdn_shadow_open_bytes(*mdn_shadow_of(start)) > start % MDN_SHADOW_GRAIN)
        *mdn_shadow_of(start) = start % MDN_SHADOW_GRAIN;
    mdn_shadow_poison(whole, end, why);
}

static void allow(uintptr_t start, uintptr_t end)
{
    if (!has_shadow(start, end))
        return;
    size_t tail = end % MDN_SHADOW_GRAIN;
    bool is_open = tail && mdn_shadow_open_bytes(*mdn_shadow_of(end)) >= tail;
    mdn_shadow_open(start, is_open ? end - tail : end);
}

void __asan_poison_memory_region(uintptr_t start, size_t bytes)
{
    forbid(start, start + bytes, MDN_POISON_BY_PROGRAM);
}

void __asan_unpoison_memory_region(uintptr_t start, size_t bytes)
{
    allow(start, start + bytes);
}

int __asan_address_is_poisoned(uintptr_t address)
{
    return !mdn_shadow_room(address, 1);
}

uintptr_t __asan_region_is_poisoned(uintptr_t start, size_t bytes)
{
    size_t room = mdn_shadow_room(start, bytes);
    return room < bytes ? start + room : 0;
}

void __asan_get_shadow_mapping(size_t *shift, size_t *offset)
{
    *shift = MDN_SHADOW_SHIFT;
    *offset = MDN_SHADOW_OFFSET;
}

/* Its elements used to end at `old_middle`, and now end at `middle`. */
void __sanitizer_annotate_contiguous_container(uintptr_t start, uintptr_t end, uintptr_t old_middle,
                                               uintptr_t middle)
{
    (void)start;
    if (middle > old_middle)
        allow(old_middle, middle);
    else
        forbid(middle, mdn_min(mdn_align_up(old_middle, MDN_SHADOW_GRAIN), end),
               MDN_POISON_SPARE_CAPACITY);
}

void __sanitizer_annotate_double_ended_contiguous_container(uintptr_t start, uintptr_t end,
                                                            uintptr_t old_first, uintptr_t old_last,
                                                            uintptr_t first, uintptr_t last)
{
    uintptr_t from = mdn_max(mdn_align_down(old_first, MDN_SHADOW_GRAIN), start);
    uintptr_t to = mdn_min(mdn_align_up(old_last, MDN_SHADOW_GRAIN), end);
    if (first == last) {
        forbid(from, to, MDN_POISON_SPARE_CAPACITY);
        return;
    }
    forbid(from, mdn_min(mdn_align_down(first, MDN_SHADOW_GRAIN), to), MDN_POISON_SPARE_CAPACITY);
    allow(first, mdn_min(last, old_first));
    allow(mdn_max(first, old_last), last);
    forbid(mdn_max(last, from), to, MDN_POISON_SPARE_CAPACITY);
}

uintptr_t __sanitizer_contiguous_container_find_bad_address(uintptr_t start, uintptr_t middle,
                                                            uintptr_t end)
{
    uintptr_t closed = __asan_region_is_poisoned(start, middle - start);
    /* The last grain stays open if something else has the rest of it. */
    end = __asan_address_is_poisoned(end) ? end : mdn_align_down(end, MDN_SHADOW_GRAIN);
    for (uintptr_t at = middle; !closed && at < end; at++)
        if (!__asan_address_is_poisoned(at))
            return at;
    return closed;
}

int __sanitizer_verify_contiguous_container(uintptr_t start, uintptr_t middle, uintptr_t end)
{
    return !__sanitizer_contiguous_container_find_bad_address(start, middle, end);
}

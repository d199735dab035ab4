/* Virtual memory. Nothing here changes errno. */
#ifndef MDN_OS_MEMORY_H
#define MDN_OS_MEMORY_H

#include "os/page.h"

/* Zeroed, writable memory anywhere, or NULL. */
void *mdn_os_map(size_t bytes);

/* Resizes memory from mdn_os_map, which may move; NULL memory is mapped anew. */
void *mdn_os_remap(void *memory, size_t bytes, size_t new_bytes);

void mdn_os_release(void *memory, size_t bytes);

/* Visits the mappings that mdn_os_map has made, so that a search of the program's memory can
   leave them out. Only the first thousand or so are remembered. */
void mdn_os_each_own_mapping(void (*visit)(struct mdn_range mapping, void *data), void *data);

enum mdn_map_result { MDN_MAPPED, MDN_MAP_NO_MEMORY, MDN_MAP_OCCUPIED };

/* Zeroed, writable memory at exactly this address, in small pages. Replaces nothing. */
enum mdn_map_result mdn_os_map_at(uintptr_t start, size_t bytes);

/* The same, for a table of terabytes that is seldom written. It is left out of core dumps and of
   searches for pointers, and a part of it, `hole`, faults. */
enum mdn_map_result mdn_os_map_sparse(struct mdn_range range, struct mdn_range hole);

bool mdn_os_unmap(uintptr_t start, size_t bytes);

/* Whether the kernel's overcommit rule would grant this much in one piece. */
bool mdn_os_would_commit(size_t bytes);

/* Whether address randomization is off, as debuggers have it so that runs repeat. */
bool mdn_os_addresses_repeat(void);

/* Finds unused address space that later mappings will keep away from, without reserving it.
   Each call, from any copy of this code, gets its own. Empty on failure. */
struct mdn_range mdn_os_claim_address_space(void);

/* Gives whole pages back to the kernel, after which they read as zero. False if they are locked, or
   a filter forbids it. */
bool mdn_os_purge(uintptr_t start, size_t bytes);

/* Zeroes a range of any alignment, giving its whole pages back to the kernel. */
void mdn_os_discard(uintptr_t start, size_t bytes);

/* Moves pages without copying; the source stays mapped and reads as zero. The ranges are
   page-aligned and disjoint. False if nothing moved: the destination's contents are then lost. */
bool mdn_os_move(uintptr_t from, uintptr_t to, size_t bytes);

/* Replaces a range by fresh pages, whatever was done to it, so that its mapping merges with its
   neighbours' again. */
bool mdn_os_renew(uintptr_t start, size_t bytes);

bool mdn_os_allow_execution(uintptr_t start, size_t bytes);

/* Makes whole pages fault on any access, or be writable again. */
bool mdn_os_forbid_access(uintptr_t start, size_t bytes, bool forbidden);

void mdn_os_advise_huge(uintptr_t start, size_t bytes, bool huge);

/* For a table that is mapped at its first use, by whichever thread comes first. NULL if it cannot
   be. */
static inline void *mdn_os_map_once(void **table, size_t bytes)
{
    void *known = mdn_load_acquire(table), *fresh = known ? NULL : mdn_os_map(bytes);
    if (!fresh)
        return known;
    if (__atomic_compare_exchange_n(table, &known, fresh, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return fresh;
    mdn_os_release(fresh, bytes);
    return known;
}

#endif

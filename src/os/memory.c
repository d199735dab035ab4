#include "os/memory.h"

#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "os/cpu.h"
#include "os/fallback.h"
#include "os/print.h"
#include "os/syscall.h"
#include "os/tools.h"

/* Without NORESERVE a heap that was once larger than RAM would make every fork fail. */
enum { ANONYMOUS = MDN_ANONYMOUS | MAP_NORESERVE, WRITABLE = MDN_WRITABLE };

static long map(uintptr_t start, size_t bytes, int protection, int flags)
{
    static struct mdn_fallback forbidden = {.what = "mappings tried against a seccomp filter"};
    /* The filter may be another thread's, and there is no other way to grow. */
    if (!mdn_host_allows(MDN_CALL_mmap))
        mdn_fallback_warn(&forbidden, "the heap must grow, but a seccomp filter forbids mmap");
    if (!mdn_host_allows(MDN_CALL_mmap_unreserved))
        flags &= ~(MAP_NORESERVE | MAP_FIXED_NOREPLACE);
    return MDN_SYSCALL(mmap, start, bytes, protection, flags, -1, 0);
}

/* Lock-free, since a thread may be stopped anywhere. A slot is claimed by its start. */
static struct mdn_range own_mappings[1024];

static void note_own_mapping(uintptr_t old_start, uintptr_t start, size_t bytes)
{
    for (struct mdn_range *slot = own_mappings; slot < own_mappings + MDN_COUNT(own_mappings);
         slot++) {
        uintptr_t seen = old_start;
        if (mdn_load(&slot->start) == seen &&
            __atomic_compare_exchange_n(&slot->start, &seen, 1, false, __ATOMIC_ACQUIRE,
                                        __ATOMIC_RELAXED)) {
            mdn_store(&slot->end, start + bytes);
            mdn_store_release(&slot->start, start);
            return;
        }
    }
}

void mdn_os_each_own_mapping(void (*visit)(struct mdn_range mapping, void *data), void *data)
{
    for (size_t i = 0; i < MDN_COUNT(own_mappings); i++) {
        uintptr_t start = mdn_load_acquire(&own_mappings[i].start);
        if (start > 1)
            visit((struct mdn_range){start, mdn_load(&own_mappings[i].end)}, data);
    }
}

static long resize(uintptr_t start, size_t bytes, size_t new_bytes)
{
    long result = MDN_SYSCALL(mremap, start, bytes, new_bytes, MREMAP_MAYMOVE);
    if (result >= 0 || result == -ENOMEM)
        return result;
    /* A filter has refused it. Callers count on shrinking in place. */
    if (new_bytes <= bytes)
        return mdn_os_unmap(start + new_bytes, bytes - new_bytes) ? (long)start : result;
    if ((result = map(0, new_bytes, WRITABLE, ANONYMOUS)) >= 0) {
        memcpy((void *)result, (const void *)start, bytes);
        mdn_os_unmap(start, bytes);
    }
    return result;
}

void *mdn_os_map(size_t bytes)
{
    return mdn_os_remap(NULL, 0, bytes);
}

/* The table must never list an address that the program could have, or a stop just then would leave
   the program's mapping out of the roots. So it forgets the old range first. */
void *mdn_os_remap(void *memory, size_t bytes, size_t new_bytes)
{
    if (memory)
        note_own_mapping((uintptr_t)memory, 0, 0);
    long result = memory ? resize((uintptr_t)memory, bytes, new_bytes)
                         : map(0, new_bytes, WRITABLE, ANONYMOUS);
    if (result >= 0)
        note_own_mapping(0, (uintptr_t)result, new_bytes);
    else if (memory)
        note_own_mapping(0, (uintptr_t)memory, bytes);
    return result < 0 ? NULL : (void *)result;
}

void mdn_os_release(void *memory, size_t bytes)
{
    note_own_mapping((uintptr_t)memory, 0, 0);
    mdn_os_unmap((uintptr_t)memory, bytes);
}

bool mdn_os_unmap(uintptr_t start, size_t bytes)
{
    return MDN_SYSCALL(munmap, start, bytes) == 0;
}

static enum mdn_map_result map_exactly(uintptr_t start, size_t bytes, int protection)
{
    long result = map(start, bytes, protection, ANONYMOUS | MAP_FIXED_NOREPLACE);
    if (result < 0)
        return result == -EEXIST ? MDN_MAP_OCCUPIED : MDN_MAP_NO_MEMORY;
    if ((uintptr_t)result == start)
        return MDN_MAPPED;
    /* Kernels before 4.17, and emulators, take the address as a hint. */
    mdn_os_unmap((uintptr_t)result, bytes);
    return MDN_MAP_OCCUPIED;
}

enum mdn_map_result mdn_os_map_at(uintptr_t start, size_t bytes)
{
    enum mdn_map_result result = map_exactly(start, bytes, WRITABLE);
    if (result == MDN_MAPPED)
        mdn_os_advise_huge(start, bytes, false);
    return result;
}

enum mdn_map_result mdn_os_map_sparse(struct mdn_range range, struct mdn_range hole)
{
    size_t bytes = range.end - range.start;
    enum mdn_map_result result = mdn_os_map_at(range.start, bytes);
    if (result == MDN_MAPPED) {
        MDN_SYSCALL(madvise, range.start, bytes, MADV_DONTDUMP);
        mdn_os_forbid_access(hole.start, hole.end - hole.start, true);
        note_own_mapping(0, range.start, bytes);
    }
    return result;
}

bool mdn_os_would_commit(size_t bytes)
{
    if (!mdn_host_allows(MDN_CALL_munmap))
        return true;
    long probe = map(0, bytes, WRITABLE, ANONYMOUS & ~MAP_NORESERVE);
    return probe >= 0 && mdn_os_unmap((uintptr_t)probe, bytes);
}

/* The kernel places mappings downwards from the top of the address space, or upwards from a
   third of it, and executables at two thirds. Just above the middle stays empty. */
static struct mdn_range claim_slot(void)
{
    enum { SLOTS = 4, SLOTS_IN_ADDRESS_SPACE = 32 };
    /* The kernel's random bytes lie on the first stack, which is at the top. */
    uintptr_t half = (uintptr_t)1 << mdn_log2(getauxval(AT_RANDOM) | 1);
    size_t slot_bytes = half / (SLOTS_IN_ADDRESS_SPACE / 2);
    for (size_t slot = 0; slot < SLOTS && slot_bytes >= MDN_GIB; slot++) {
        uintptr_t start = half + slot * slot_bytes;
        if (map_exactly(start, mdn_os_page_bytes(), PROT_NONE) == MDN_MAPPED)
            return (struct mdn_range){start + mdn_os_page_bytes(), start + slot_bytes};
    }
    return (struct mdn_range){0, 0};
}

/* Where a sanitizer or an emulator has the middle, ask the kernel for a gap and keep to its
   lower half, which it fills last. */
static struct mdn_range claim_gap(void)
{
    for (size_t bytes = 1024 * MDN_GIB; bytes >= 64 * MDN_MIB; bytes /= 2) {
        long gap = map(0, bytes, PROT_NONE, ANONYMOUS);
        if (gap < 0)
            continue;
        uintptr_t start = (uintptr_t)gap + mdn_os_page_bytes();
        mdn_os_unmap(start, bytes - mdn_os_page_bytes());
        return (struct mdn_range){start, (uintptr_t)gap + bytes / 2};
    }
    return (struct mdn_range){0, 0};
}

/* With randomization off, the first stack is at the very top of the address space. */
bool mdn_os_addresses_repeat(void)
{
    uintptr_t bytes = getauxval(AT_RANDOM), name = getauxval(AT_EXECFN);
    return !bytes || ((uintptr_t)2 << mdn_log2(bytes)) - name <= 2 * mdn_os_page_bytes();
}

/* The kernel's random bytes, so that no leaked address gives the heap's away. libc makes its
   canaries of them, so they are folded beyond recovery. They stay random when a debugger has turned
   randomization off, so they are not used then. */
static uint64_t layout_noise(void)
{
    uint64_t words[2], low;
    if (mdn_os_addresses_repeat())
        return 0;
    memcpy(words, (const void *)getauxval(AT_RANDOM), sizeof words);
    return mdn_cpu_multiply(words[0], words[1] | 1, &low) ^ low;
}

struct mdn_range mdn_os_claim_address_space(void)
{
    struct mdn_range space = claim_slot();
    if (!space.start)
        space = claim_gap();
    if (space.start) {
        space.start += layout_noise() % ((space.end - space.start) / 8);
        mdn_lsan_add_roots(space);
    }
    return space;
}

bool mdn_os_purge(uintptr_t start, size_t bytes)
{
    return MDN_SYSCALL(madvise_dontneed, start, bytes, MADV_DONTNEED) == 0;
}

void mdn_os_discard(uintptr_t start, size_t bytes)
{
    uintptr_t end = start + bytes;
    uintptr_t first = mdn_align_up(start, mdn_os_page_bytes());
    uintptr_t last = mdn_align_down(end, mdn_os_page_bytes());
    if (first >= last || !mdn_os_purge(first, last - first)) {
        memset((void *)start, 0, bytes);
        return;
    }
    memset((void *)start, 0, first - start);
    memset((void *)last, 0, end - last);
}

static bool move(uintptr_t from, uintptr_t to, size_t bytes)
{
    int flags = MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP;
    return MDN_SYSCALL(mremap_pages, from, bytes, bytes, flags, to) >= 0;
}

/* qemu-user accepts MREMAP_DONTUNMAP, and then takes the source for unmapped. It passes the usual
   probes on to the host unchecked, but not a call whose result it must write. */
static bool moving_keeps_the_source(void)
{
    static enum { UNKNOWN, YES, NO } answer;
    size_t page_bytes = mdn_os_page_bytes();
    long trial = mdn_load(&answer) == UNKNOWN ? map(0, 2 * page_bytes, WRITABLE, ANONYMOUS) : -1;
    if (trial >= 0) {
        uintptr_t from = (uintptr_t)trial;
        if (move(from, from + page_bytes, page_bytes))
            mdn_store(&answer, MDN_SYSCALL(clock_gettime, CLOCK_MONOTONIC, from) == 0 ? YES : NO);
        mdn_os_unmap(from, 2 * page_bytes);
    }
    return mdn_load(&answer) == YES;
}

/* An mremap that must fail, since it would grow into the first stack: ENOMEM means one mapping, and
   EFAULT several. */
static bool is_one_mapping(uintptr_t start, size_t bytes)
{
    uintptr_t stack = mdn_align_up(getauxval(AT_RANDOM) + 1, mdn_os_page_bytes());
    return MDN_SYSCALL(mremap, start, bytes, stack - start, 0) == -ENOMEM;
}

/* Since Linux 6.17, mremap may move some of several mappings and then fail. It also unmaps the
   destination before it checks the limits, so the process must not be past one. */
bool mdn_os_move(uintptr_t from, uintptr_t to, size_t bytes)
{
    if (!mdn_host_allows(MDN_CALL_mremap_pages) || !moving_keeps_the_source() ||
        !is_one_mapping(from, bytes) || !mdn_os_would_commit(mdn_os_page_bytes()))
        return false;
    if (move(from, to, bytes))
        return true;
    if (!is_one_mapping(to, mdn_os_page_bytes()) && mdn_os_map_at(to, bytes) != MDN_MAPPED)
        mdn_fatal(
            "out of memory: the kernel unmapped a block in realloc, and will not map it again");
    return false;
}

bool mdn_os_renew(uintptr_t start, size_t bytes)
{
    if (!mdn_host_allows(MDN_CALL_mmap) || map(start, bytes, WRITABLE, ANONYMOUS | MAP_FIXED) < 0)
        return false;
    mdn_os_advise_huge(start, bytes, false);
    return true;
}

bool mdn_os_allow_execution(uintptr_t start, size_t bytes)
{
    return MDN_SYSCALL(mprotect_exec, start, bytes, WRITABLE | PROT_EXEC) == 0;
}

bool mdn_os_forbid_access(uintptr_t start, size_t bytes, bool forbidden)
{
    return MDN_SYSCALL(mprotect, start, bytes, forbidden ? PROT_NONE : WRITABLE) == 0;
}

void mdn_os_advise_huge(uintptr_t start, size_t bytes, bool huge)
{
    if (huge)
        MDN_SYSCALL(madvise_huge, start, bytes, MADV_HUGEPAGE);
    else
        MDN_SYSCALL(madvise_small, start, bytes, MADV_NOHUGEPAGE);
}

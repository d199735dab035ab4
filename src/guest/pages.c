/* The calls by which a program changes the pages under a block: protects, locks or replaces them.
   glibc unmaps a large block as it is freed, so a program need not undo that. Each call passes on
   unchanged, and the heap is told, so that it can map those pages afresh before it reuses them. */
#include "guest/next.h"
#include "os/host.h"

/* What libc's headers may not declare. */
int pkey_mprotect(void *start, size_t bytes, int protection, int key);
int mlock2(const void *start, size_t bytes, unsigned flags);

static void note(const void *start, size_t bytes)
{
    mdn_host_note_altered((struct mdn_range){(uintptr_t)start, (uintptr_t)start + bytes});
}

/* The rest neither lasts nor matters to the pages' next user. */
static bool is_lasting(int advice)
{
    enum { GUARD_INSTALL = 102 };
    return advice == MADV_DONTFORK || advice == MADV_WIPEONFORK || advice == MADV_DONTDUMP ||
           advice == MADV_MERGEABLE || advice == GUARD_INSTALL;
}

#define PASS_ON(name, start, ...)                                                                  \
    (MDN_NEXT_IF_KNOWN(name) ? MDN_NEXT(name)(start, __VA_ARGS__)                                  \
                             : (int)DIRECTLY(SYS_##name, (long)(start), __VA_ARGS__, 0, 0, 0))
#define DIRECTLY(number, a, b, c, d, ...) mdn_next_system_call(number, a, (long)(b), c, d, 0, 0)

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

void *mmap(void *start, size_t bytes, int protection, int flags, int file, off_t offset)
{
    if (flags & MAP_FIXED)
        note(start, bytes);
    if (MDN_NEXT_IF_KNOWN(mmap))
        return MDN_NEXT(mmap)(start, bytes, protection, flags, file, offset);
    return (void *)mdn_next_system_call(SYS_mmap, (long)start, (long)bytes, protection, flags, file,
                                        offset);
}

__asm__(".globl mmap64; .set mmap64, mmap");

int mprotect(void *start, size_t bytes, int protection)
{
    note(start, bytes);
    return PASS_ON(mprotect, start, bytes, protection);
}

int pkey_mprotect(void *start, size_t bytes, int protection, int key)
{
    note(start, bytes);
    return PASS_ON(pkey_mprotect, start, bytes, protection, key);
}

int madvise(void *start, size_t bytes, int advice)
{
    if (is_lasting(advice))
        note(start, bytes);
    return PASS_ON(madvise, start, bytes, advice);
}

int munmap(void *start, size_t bytes)
{
    note(start, bytes);
    return PASS_ON(munmap, start, bytes);
}

int mlock(const void *start, size_t bytes)
{
    note(start, bytes);
    return PASS_ON(mlock, start, bytes);
}

int mlock2(const void *start, size_t bytes, unsigned flags)
{
    note(start, bytes);
    return PASS_ON(mlock2, start, bytes, flags);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* The calls by which a program changes the pages under a block: protects, locks or replaces them.
   glibc unmaps a large block as it is freed, so a program need not undo that. Each call passes on
   unchanged, and the heap is told, so that it can map those pages afresh before it reuses them. */
#include "guest/pages.h"

#include "guest/next.h"

/* What libc's headers may not declare. */
int pkey_mprotect(void *start, size_t bytes, int protection, int key);
int mlock2(const void *start, size_t bytes, unsigned flags);

/* NOLINTBEGIN(bugprone-macro-parentheses, readability-inconsistent-declaration-parameter-name) */

/* The body of each. The other two arguments are given as well, or as 0, for the system call. */
#define PASS_ON(name, arguments, third, fourth)                                                    \
    mdn_note_call(SYS_##name, (uintptr_t)start, bytes, third, fourth);                             \
    if (MDN_NEXT_IF_KNOWN(name))                                                                   \
        return MDN_NEXT(name) arguments;                                                           \
    return (int)mdn_next_system_call(SYS_##name, (long)start, (long)bytes, third, fourth, 0, 0)

void *mmap(void *start, size_t bytes, int protection, int flags, int file, off_t offset)
{
    mdn_note_call(SYS_mmap, (uintptr_t)start, bytes, protection, flags);
    if (MDN_NEXT_IF_KNOWN(mmap))
        return MDN_NEXT(mmap)(start, bytes, protection, flags, file, offset);
    return (void *)mdn_next_system_call(SYS_mmap, (long)start, (long)bytes, protection, flags, file,
                                        offset);
}

__asm__(".globl mmap64; .set mmap64, mmap");

int mprotect(void *start, size_t bytes, int protection)
{
    PASS_ON(mprotect, (start, bytes, protection), protection, 0);
}

int pkey_mprotect(void *start, size_t bytes, int protection, int key)
{
    PASS_ON(pkey_mprotect, (start, bytes, protection, key), protection, key);
}

int madvise(void *start, size_t bytes, int advice)
{
    PASS_ON(madvise, (start, bytes, advice), advice, 0);
}

int munmap(void *start, size_t bytes)
{
    PASS_ON(munmap, (start, bytes), 0, 0);
}

int mlock(const void *start, size_t bytes)
{
    PASS_ON(mlock, (start, bytes), 0, 0);
}

int mlock2(const void *start, size_t bytes, unsigned flags)
{
    PASS_ON(mlock2, (start, bytes, flags), (int)flags, 0);
}

/* NOLINTEND(bugprone-macro-parentheses, readability-inconsistent-declaration-parameter-name) */

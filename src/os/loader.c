#include "os/loader.h"

#include <link.h>
#include <pthread.h>
#include <sys/auxv.h>

#include "os/thread.h"

#pragma weak _r_debug
extern struct r_debug _r_debug; // NOLINT(readability-redundant-declaration): musl has none

uintptr_t mdn_os_loader_base(void)
{
    /* The kernel does not know of a loader that was itself run as the program. */
    uintptr_t base = getauxval(AT_BASE);
    return base || !&_r_debug ? base : _r_debug.r_ldbase;
}

/* The loader's last segment with one of these permissions, or an empty range. */
static struct mdn_range segment_with(unsigned permission)
{
    uintptr_t base = mdn_os_loader_base();
    const ElfW(Ehdr) *header = (const ElfW(Ehdr) *)base;
    for (size_t i = base ? header->e_phnum : 0; i-- > 0;) {
        const ElfW(Phdr) *segment = (const ElfW(Phdr) *)(base + header->e_phoff) + i;
        uintptr_t start = base + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && (segment->p_flags & permission))
            return (struct mdn_range){start, start + segment->p_memsz};
    }
    return (struct mdn_range){0, 0};
}

bool mdn_os_is_loader_code(const void *address)
{
    return mdn_range_holds(segment_with(PF_X), (uintptr_t)address);
}

/* glibc's are recursive mutexes among the loader's globals. Their places change between releases,
   but a mutex's layout is part of the ABI, so this looks for one that names us as its owner. A
   chance match only puts a helper off. */
__attribute__((no_sanitize("thread"))) bool mdn_os_holds_loader_lock(void)
{
    enum { STATE, DEPTH, OWNER, USERS, KIND, MUTEX_WORDS };
    struct mdn_range globals = segment_with(PF_W);
    const int *mutex = (const int *)mdn_align_up(globals.start, sizeof(void *));
    for (int self = mdn_os_thread_id();
         (uintptr_t)mutex + MUTEX_WORDS * sizeof *mutex <= globals.end; mutex += 2)
        if (mutex[OWNER] == self && mutex[DEPTH] > 0 && mutex[KIND] == PTHREAD_MUTEX_RECURSIVE)
            return true;
    return false;
}

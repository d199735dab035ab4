/* Reading memory that may not be there, without a fault. */
#ifndef MDN_OS_PROBE_H
#define MDN_OS_PROBE_H

#include "os/base.h"

/* False if a filter has left no way to ask the kernel. All memory may then seem unreadable, so
   nothing may be freed on the word of what follows. */
bool mdn_os_can_probe(void);

/* How far memory is readable without a break, going up from start or down from end, at most to
   the other. Neither grows the main stack. */
uintptr_t mdn_os_readable_up(uintptr_t start, uintptr_t end);
uintptr_t mdn_os_readable_down(uintptr_t start, uintptr_t end);

/* Copies as much as is readable, from the start, and counts it. Safe even if another thread is
   unmapping the source, unless the process can have neither process_vm_readv nor a pipe. */
size_t mdn_os_peek(void *to, uintptr_t from, size_t bytes);

/* 0 if it cannot be read. */
static inline uintptr_t mdn_os_peek_word(uintptr_t address)
{
    uintptr_t word;
    return mdn_os_peek(&word, address, sizeof word) == sizeof word ? word : 0;
}

/* A copy that serves several nearby peeks with one system call. Zero is empty. */
struct mdn_window {
    uintptr_t start;
    size_t bytes;
    uintptr_t words[32];
};

/* Likewise, for an aligned word. If the window lacks it, the window moves to begin there. */
uintptr_t mdn_os_peek_through(struct mdn_window *window, uintptr_t address);

#endif

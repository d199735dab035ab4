/* A thread that libc does not know of.

   pthread_create takes locks under which libc and the loader call free, so it cannot be called
   from there. Its thread would also make libc lock every stream from then on, and run the exit
   handlers if it ended last. A bare thread does none of that. In return it has no TLS: it may call
   only code that needs none, such as this layer's system calls and locks, and libc's string
   functions. It must block every signal. */
#ifndef MDN_OS_BARE_THREAD_H
#define MDN_OS_BARE_THREAD_H

#include "os/base.h"

/* Zero is one that has never run. Its memory is kept for the next start. */
struct mdn_bare_thread {
    char *memory;
    int id; /* the kernel sets it, and clears it once the memory is no longer in use */
};

/* False under a sanitizer, whose string functions need a thread that it knows. */
bool mdn_bare_thread_is_safe(void);

/* Runs a function on it, with the caller's signal mask; its last run must have ended. Returns the
   thread's id, or 0. Async-signal-safe. */
int mdn_bare_thread_start(struct mdn_bare_thread *thread, void (*run)(void *), void *argument);

#endif

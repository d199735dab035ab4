/* What libc keeps for each thread, read as a debugger reads it. libc_glibc.c and libc_musl.c
   have what differs. Only mdn_libc_learn takes a lock or calls malloc. */
#ifndef MDN_OS_LIBC_THREADS_H
#define MDN_OS_LIBC_THREADS_H

#include <pthread.h>

#include "os/array.h"
#include "os/probe.h"

/* The signals, as the kernel's mask, that a stopped thread must still take. */
extern MDN_HIDDEN const uint64_t mdn_libc_urgent_signals;

/* Once, from a constructor. */
void mdn_libc_learn(void);

/* For a signal handler, on glibc; mdn_libc_learn then does nothing. Before 2.34 it learns less, and
   threads are listed from /proc. */
void mdn_libc_learn_without_loader(void);

/* A pthread_t is the address of the thread's descriptor. */
pthread_t mdn_libc_pthread(uintptr_t thread_pointer);
uintptr_t mdn_libc_thread_pointer(uintptr_t descriptor);

/* The thread's descriptor and its static TLS. The descriptor has the first pthread keys, the
   start routine's argument and its result. If `exact` is false this is a generous guess, and may
   not all be readable. */
struct mdn_libc_block {
    struct mdn_range range;
    bool exact;
};

struct mdn_libc_block mdn_libc_descriptor(uintptr_t thread_pointer);
struct mdn_libc_block mdn_libc_static_tls(uintptr_t thread_pointer);

/* Visits the further blocks of pthread keys, which libc mallocs. */
void mdn_libc_each_key_block(uintptr_t thread_pointer,
                             void (*visit)(struct mdn_range block, void *data), void *data);

/* Takes each word of the descriptor for the address of a block this long. */
void mdn_libc_guess_blocks(uintptr_t thread_pointer, size_t block_bytes,
                           void (*visit)(struct mdn_range block, void *data), void *data);

/* A loaded object's TLS module number, or 0 if it cannot be told. */
size_t mdn_libc_tls_module(uintptr_t link_map);

/* Before glibc 2.35, r_debug does not lead to the namespaces of dlmopen. This gives their first
   link maps, as far as there is room, and counts them. */
size_t mdn_libc_unchained_namespaces(uintptr_t *first_maps, size_t room);

/* Where a thread has a module's TLS, or 0. The thread may not have noticed a dlclose yet, so
   this may be stale. One window can serve the calls of one stop. */
uintptr_t mdn_libc_tls_block(uintptr_t thread_pointer, size_t module, struct mdn_window *window);

struct mdn_libc_thread {
    uintptr_t thread_pointer;  /* or 0 */
    int thread_id;             /* 0 before it starts and after it ends */
    struct mdn_range handover; /* has its argument until it starts, and later its result */
    bool has_record;           /* for the caller; it starts false */
};

enum mdn_listing { MDN_LISTED, MDN_LISTING_UNSTEADY, MDN_LISTING_UNAVAILABLE };

/* Fills an array with every thread from early in pthread_create until it is joined. Unsteady
   means that threads came or went meanwhile, or memory ran out: try again. A thread may be
   listed twice, once by its id and once by its thread pointer. One caller at a time. `stopped`
   has the sorted thread pointers of threads that cannot end meanwhile, which are cheaper to read.
 */
enum mdn_listing mdn_libc_list_threads(struct mdn_array *threads, const struct mdn_array *stopped);

#endif

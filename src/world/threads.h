/* A thread's life in the world: attaching, blocking, forking and ending.

   A thread need not announce itself. Those that do (by attaching) get a record that lasts until
   they end; the others are found, and given one, when the world is stopped. */
#ifndef MDN_WORLD_THREADS_H
#define MDN_WORLD_THREADS_H

#include "world/registry.h"

/* Once, from a constructor. `release` is called, locked, for an attached thread that is ending
   or has ended; `abandoned` means that it may have been in the middle of anything. */
void mdn_world_start(void (*release)(struct mdn_thread *thread, bool abandoned));
bool mdn_world_has_started(void);

/* The calling thread's record, or NULL when memory runs out. */
struct mdn_thread *mdn_thread_attach(void);

/* Moves the calling thread between RUNNING and BLOCKING, or HELPER. To block, save its place
   first. */
void mdn_thread_set_state(struct mdn_thread *thread, enum mdn_thread_state state);

/* A helper calls this before it ends. */
void mdn_thread_detach(void);

#endif

/* The roots of a program that was not written for a collector, beyond those of roots.h: every
   mapping that it may have written (brk's among them), and the words that it has left with the
   kernel. The world is stopped for all of this. */
#ifndef MDN_WORLD_HIDDEN_ROOTS_H
#define MDN_WORLD_HIDDEN_ROOTS_H

#include "heap/map.h"
#include "world/roots.h"

/* Looks for them, once in each stop and before either visit; mdn_hidden_roots_visit must follow.
   False if they cannot all be found, for want of /proc, file descriptors or memory; the visits then
   give those that were. It also makes fragile any globals that the program has protected, so visit
   those afterwards. In a heap with guard regions of its own, the program's are found only if it
   made them through libc. */
bool mdn_hidden_roots_find(bool heap_has_guards);

/* Visits them as MDN_ROOT_ADDED; they overlap the roots of roots.h. What lies below a thread's
   stack pointer is usually stale, but is not if it runs on a fiber carved from its own stack. So
   a tool that only reports may skip `dead_stacks`, and one that frees must not. */
void mdn_hidden_roots_visit(struct mdn_root_visitor *visitor, bool dead_stacks);

/* Without a stop: visits the mappings as they are now, every thread's stack among them. A pointer
   that is in a register, or on the move, is missed. Under the world lock. */
void mdn_hidden_roots_visit_unstopped(struct mdn_root_visitor *visitor);

/* Visits, perhaps twice, each cell in use whose pages are no longer all plain memory: the program
   has protected some, made guards of them, or mapped a file over them. The marker would fault on
   such a cell, so mark it by hand before anything else, and search it as a fragile root. */
void mdn_hidden_roots_each_altered_cell(void (*visit)(struct mdn_cell cell, void *data),
                                        void *data);

#endif

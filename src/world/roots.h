/* The roots: the memory outside the heap in which a program keeps its pointers. */
#ifndef MDN_WORLD_ROOTS_H
#define MDN_WORLD_ROOTS_H

#include "world/declared.h"
#include "world/threads.h"
#include "world/visitor.h"

/* Visits them all; some may overlap. The world is stopped. */
void mdn_roots_visit(struct mdn_root_visitor *visitor);

/* One thread's stacks, as a part of that; and the call that follows the last. */
void mdn_roots_visit_stacks(struct mdn_root_visitor *visitor, struct mdn_thread *thread);
void mdn_roots_end_stacks(void);

#endif

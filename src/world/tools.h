/* What valgrind and AddressSanitizer change about finding roots. Private to this folder. */
#ifndef MDN_WORLD_TOOLS_H
#define MDN_WORLD_TOOLS_H

#include "world/visitor.h"

/* By a thread as it attaches, stops or blocks. Async-signal-safe. */
void mdn_tools_note_place(struct mdn_thread *self);

/* With the world stopped. False, with a message the first time, if some roots cannot be found. */
bool mdn_tools_prepare_search(void);

/* Visits the variables that ASan has moved off a thread's stack. */
void mdn_tools_visit_fake_stack(struct mdn_root_visitor *visitor, const struct mdn_thread *thread);

/* Visits the argument that ASan's pthread_create keeps for a thread until it starts. */
void mdn_tools_visit_argument(struct mdn_root_visitor *visitor, uintptr_t thread_pointer);

#endif

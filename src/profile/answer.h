/* The process's side of inquiry.h. Until the first inquiry none of the profiler has run. */
#ifndef MDN_PROFILE_ANSWER_H
#define MDN_PROFILE_ANSWER_H

#include <signal.h>

#include "profile/inquiry.h"

/* For the signal's handler, with the program's signals blocked. */
void mdn_answer_inquiry(struct mdn_inquiry_address address, ucontext_t *context);

#endif

/* Explaining a crash, and ending the program for it. */
#ifndef MDN_CHECK_CRASH_H
#define MDN_CHECK_CRASH_H

#include "check/block.h"

/* Whether a pointer was read from a fresh or a freed block. If so, makes the record say that. */
bool mdn_crash_recognise_filling(uintptr_t pointer, struct mdn_record *record);

/* A fault as a wild access, with its stack. */
struct mdn_record mdn_crash_record(const struct mdn_fault *fault);

/* For a fault that was on no guard. Ends the process if the checker's fillings brought it about.
   Otherwise it would have happened anyway, and this only describes it. */
struct mdn_record mdn_crash_explain(const struct mdn_fault *fault, int signal);

/* Reports, and ends the process by the signal. The second is for after a report. */
_Noreturn void mdn_crash(struct mdn_record *record, int signal);
_Noreturn void mdn_crash_end(int signal);

/* Where compiled checks read memory of their own before each access, this corrects a fault that
   came from such a read. It may be NULL. */
extern MDN_HIDDEN void (*mdn_crash_find_meant_address)(struct mdn_fault *fault);

#endif

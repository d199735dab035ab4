/* Where each open file descriptor was made, with the option tracks_descriptors. */
#ifndef MDN_CHECK_DESCRIPTORS_H
#define MDN_CHECK_DESCRIPTORS_H

#include "check/channel.h"

void mdn_descriptors_note(int file, const struct mdn_origin *origin);

/* In a wrapper, with the result of its call. Gives that back. */
MDN_FAST int opened(int file)
{
    if (mdn_unlikely(mdn_check_options.tracks_descriptors) && file >= 0) {
        struct mdn_origin origin = mdn_origin_here();
        mdn_descriptors_note(file, &origin);
    }
    return file;
}

/* As WRAP in calls.h, for a function that gives a descriptor. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_OPEN(name, parameters, arguments, checks)                                             \
    int name parameters                                                                            \
    {                                                                                              \
        checks;                                                                                    \
        return opened(MDN_REAL(name) arguments);                                                   \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* Adds those that are still open. */
void mdn_descriptors_report(struct mdn_report *report);

#endif

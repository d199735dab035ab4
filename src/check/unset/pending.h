/* Checked code tells us that it is about to store an unset value, but not which. The witness can be
   read only afterwards, and must be before plain code has had a chance to write there. So the
   store stays pending until the next such store, use of unset bytes, or call out of the file.

   A callback may return to plain code with a store still pending. The next checked code then has
   another context, or a new one, and the store goes without a witness. */
#ifndef MDN_CHECK_UNSET_PENDING_H
#define MDN_CHECK_UNSET_PENDING_H

#include "check/unset/contexts.h"
#include "check/unset/thread.h"

/* Changes no vector register. */
void mdn_pending_attest(const struct mdn_context *running);

/* `caller` is the checked function that is running. */
MDN_FAST void mdn_pending_flush(const struct mdn_origin *caller)
{
    if (mdn_unset_thread.pending)
        mdn_pending_attest(mdn_context_of(caller));
}

#endif

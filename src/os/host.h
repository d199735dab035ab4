/* What the process allows us. It belongs to the program, which may confine itself at any time, and
   was not written with Midden's threads and system calls in mind.

   Each row of calls.h is allowed or refused, from three sources:

   - A filter that the process inherited cannot be read. The command tries each row in a child
     before it starts the program, and passes the verdicts on in MIDDEN_FILTERS. With no verdicts,
     rows up to MDN_COMMON are allowed.
   - A filter that the program installs through libc passes through guest/confinement.c, and is run
     on each row first. The verdicts in the environment are updated in place, for its children.
   - A filter that has appeared some other way leaves only the rows up to MDN_BASIC.

   A filter on one thread counts for all. Copies of Midden in one process share this record, since
   only the first of them in the loader's order sees the program's calls. */
#ifndef MDN_OS_HOST_H
#define MDN_OS_HOST_H

#include "os/host_record.h"

/* Finds out about inherited filters. A constructor does this, and the heap if it is used sooner. */
void mdn_host_learn(char **environment);

/* The client must last for ever. */
void mdn_host_add_client(struct mdn_host_client *client);

/* Before a filter is installed: stops making the calls that it forbids. Afterwards, says whether it
   took effect. */
void mdn_host_expect_filter(const bool forbidden[MDN_CALL_COUNT]);
void mdn_host_confirm_filter(const bool forbidden[MDN_CALL_COUNT], bool installed, bool is_counted);

/* A thread was found to have this many filters. */
void mdn_host_note_filters(uint32_t filters);

void mdn_host_note_altered(struct mdn_range pages);

/* In the child. */
void mdn_host_after_fork(void);

/* MIDDEN_FILTERS is the number of filters in this many digits, then for each row 1 if it is
   forbidden, or 0. */
#define MDN_VERDICTS_VARIABLE "MIDDEN_FILTERS"
enum { MDN_VERDICTS_DIGITS = 4, MDN_VERDICTS_LENGTH = MDN_VERDICTS_DIGITS + MDN_CALL_COUNT };

#endif

/* The start and the end of a checked process. */
#ifndef MDN_CHECK_PROCESS_H
#define MDN_CHECK_PROCESS_H

#include <stdbool.h>

/* From the constructor: has the process call mdn_process_end however it exits. */
void mdn_process_start(void);

/* False in a child of any kind of fork. */
bool mdn_process_is_original(void);

/* Checks every block for damage, seeks leaks if the end is an orderly one, and sends the totals.
   Only the first call does anything. */
void mdn_process_end(bool is_orderly);

/* Reports bad writes around the blocks that this process allocated. Those from before a fork are
   left out, or a large program would read its whole heap for each command that it runs. */
void mdn_process_check_own_blocks(void);

#endif

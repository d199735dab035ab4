/* Allocators that cut many objects from one block of malloc's, and so hide them from the checker.
 */
#ifndef MDN_CLI_LAUNCH_POOLS_H
#define MDN_CLI_LAUNCH_POOLS_H

/* Sets each variable that turns one off, unless the user has set it. */
void mdn_pools_switch_off(void);

/* A bit for the pool that this program or library has and that is still on, or 0. */
unsigned mdn_pools_of_module(const char *path);

/* As "SQLite's lookaside pool". */
const char *mdn_pool_name(unsigned bit);

#endif

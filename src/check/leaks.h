/* Finding the blocks that nothing can reach. */
#ifndef MDN_CHECK_LEAKS_H
#define MDN_CHECK_LEAKS_H

#include "check/block.h"
#include "check/channel.h"
#include "check/search.h"

/* Inside mdn_search. False if it could not be done for certain. Before the process ends, the lost
   blocks are found only once. */
bool mdn_leaks_find(struct mdn_search *search, bool is_last);

/* Of that search. */
struct mdn_leak_summary {
    bool has_lost;        /* or possibly lost */
    size_t blocks, bytes; /* in use, with classifies_all_blocks */
};

struct mdn_leak_summary mdn_leaks_summary(void);

/* In the child of a fork: the blocks that exist now are the parent's to answer for. */
void mdn_leaks_disown_blocks(void);

/* Adds what was found, site by site. */
void mdn_leaks_report(struct mdn_report *report);

bool mdn_leaks_is_inherited(const struct mdn_block *block);

#endif

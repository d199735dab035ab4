/* The record of what the process allows us. host.h keeps it up to date, and explains it. */
#ifndef MDN_OS_HOST_RECORD_H
#define MDN_OS_HOST_RECORD_H

#include "os/calls.h"

struct mdn_helper;

/* A heap's interest in what the program does. */
struct mdn_host_client {
    void (*map_ahead)(void);                      /* a filter is about to forbid mmap */
    void (*note_altered)(struct mdn_range pages); /* protected, locked or replaced; signal-safe */
    const struct mdn_range *addresses;            /* of the heap and its tables, or NULL */
    struct mdn_host_client *next;
};

struct mdn_host {
    size_t bytes; /* of this structure, so that a copy from another release keeps its own */
    bool has_learned;
    bool is_watched;  /* the program's calls to libc pass through guest/ */
    bool has_no_tsc;  /* a thread has made reading the CPU's clock fault: see clock.c */
    int process_id;   /* a child of vfork, or of a fork that we did not see, has another */
    uint32_t filters; /* how many are accounted for */
    uint32_t refusals[MDN_CALL_COUNT]; /* how many reasons there are not to make each */
    uint32_t calls_in_flight;
    char *verdicts; /* the value of MIDDEN_FILTERS, or NULL */
    struct mdn_host_client *clients;
    void (*before_filter)(const bool forbidden[MDN_CALL_COUNT]); /* or NULL */
    uintptr_t stop_turn;                                         /* a lock: see stop_turn.h */
    /* helper.c's. */
    uint32_t pauses;
    struct mdn_helper *helpers;
};

extern MDN_HIDDEN struct mdn_host *mdn_host;

static inline bool mdn_host_allows(enum mdn_call call)
{
    return __atomic_load_n(&mdn_host->refusals[call], __ATOMIC_SEQ_CST) == 0;
}

#endif

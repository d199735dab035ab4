/* Turning one process's log (record/events.h) into a .rep trace. */
#ifndef MDN_CLI_CHANNEL_TRANSCRIBE_H
#define MDN_CLI_CHANNEL_TRANSCRIBE_H

#include <stdio.h>

#include "cli/channel/spool.h"

struct mdn_transcript {
    uint64_t ids, requests, peak_live_bytes;
};

/* Reads a log, and those that follow it, for the trace's header. Both exit if they cannot. */
struct mdn_transcript mdn_transcript_measure(const struct mdn_spool *spool,
                                             const struct mdn_log *log, uint64_t most_requests);

/* The caller checks the stream for errors. */
void mdn_transcript_write(const struct mdn_spool *spool, const struct mdn_log *log,
                          const struct mdn_transcript *measured, FILE *trace);

#endif

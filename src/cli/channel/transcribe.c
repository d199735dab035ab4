#include "cli/channel/transcribe.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/block_table.h"
#include "record/events.h"

struct scribe {
    FILE *trace; /* or NULL, to count only */
    uint64_t most_requests, live_bytes;
    struct mdn_block_table blocks; /* by address */
    struct mdn_transcript done;
};

static void emit(struct scribe *scribe, char letter, const struct mdn_known_block *block)
{
    if (scribe->done.requests == scribe->most_requests)
        return;
    scribe->done.requests++;
    if (scribe->live_bytes > scribe->done.peak_live_bytes)
        scribe->done.peak_live_bytes = scribe->live_bytes;
    if (scribe->trace && letter == 'f')
        fprintf(scribe->trace, "f %" PRIu64 "\n", block->id);
    else if (scribe->trace)
        fprintf(scribe->trace, "%c %" PRIu64 " %" PRIu64 "\n", letter, block->id, block->bytes);
}

/* An exec frees everything. */
static void free_all(struct scribe *scribe)
{
    scribe->live_bytes = 0;
    for (size_t i = 0; i < scribe->blocks.capacity; i++)
        if (scribe->blocks.slots[i].is_used)
            emit(scribe, 'f', &scribe->blocks.slots[i]);
    mdn_block_table_clear(&scribe->blocks);
}

/* A block that the log has not seen came through a fork. It enters the trace if it is resized. */
static void take_event(struct scribe *scribe, struct mdn_event event)
{
    struct mdn_known_block *known = mdn_block_table_find(&scribe->blocks, event.block);
    if (event.kind == MDN_EVENT_START) {
        if (event.value != MDN_RECORD_VERSION)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "the recording library is of another version");
        free_all(scribe);
    } else if (event.kind == MDN_EVENT_ALLOC || event.kind == MDN_EVENT_RESIZE) {
        char letter = known ? 'r' : 'a';
        if (!known) {
            known = mdn_block_table_add(&scribe->blocks, event.block);
            known->id = scribe->done.ids++;
        }
        scribe->live_bytes += event.value - known->bytes;
        known->bytes = event.value;
        emit(scribe, letter, known);
    } else if (known) {
        struct mdn_known_block block = *known;
        mdn_block_table_remove(&scribe->blocks, known);
        if (event.kind == MDN_EVENT_RENAME) {
            block.key = event.value;
            *mdn_block_table_add(&scribe->blocks, block.key) = block;
        } else {
            scribe->live_bytes -= block.bytes;
            emit(scribe, 'f', &block);
        }
    }
}

static void take_piece(struct scribe *scribe, int file, struct mdn_range piece)
{
    struct mdn_event events[1024];
    for (size_t bytes; piece.start < piece.end; piece.start += bytes) {
        bytes = mdn_min(piece.end - piece.start, sizeof events);
        if (pread(file, events, bytes, (off_t)piece.start) != (ssize_t)bytes)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot read the log: %s", strerror(errno));
        for (size_t at = 0; at < bytes / sizeof *events; at++)
            if (scribe->done.requests < scribe->most_requests)
                take_event(scribe, events[at]);
    }
}

static struct mdn_transcript transcribe(const struct mdn_spool *spool, const struct mdn_log *log,
                                        struct scribe scribe)
{
    for (; log; log = log->next ? &spool->logs.at[log->next - 1] : NULL)
        for (size_t i = 0; i < log->pieces.count; i++)
            take_piece(&scribe, spool->file, log->pieces.at[i]);
    mdn_block_table_clear(&scribe.blocks);
    return scribe.done;
}

struct mdn_transcript mdn_transcript_measure(const struct mdn_spool *spool,
                                             const struct mdn_log *log, uint64_t most_requests)
{
    return transcribe(spool, log, (struct scribe){.most_requests = most_requests});
}

void mdn_transcript_write(const struct mdn_spool *spool, const struct mdn_log *log,
                          const struct mdn_transcript *measured, FILE *trace)
{
    fprintf(trace, "%" PRIu64 "\n%" PRIu64 "\n%" PRIu64 "\n1\n", measured->peak_live_bytes,
            measured->ids, measured->requests);
    transcribe(spool, log, (struct scribe){.trace = trace, .most_requests = measured->requests});
}

#include "cli/channel/spool.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "cli/common/output.h"
#include "record/events.h"

static size_t add_log(struct mdn_spool *spool, const void *content, size_t bytes)
{
    struct mdn_event start = {0};
    memcpy(&start, content, mdn_min(bytes, sizeof start));
    uint64_t *last = mdn_index_put(&spool->last_log_by_pid, start.block, 0);
    struct mdn_log log = {.pid = (pid_t)start.block, .is_first = !*last};
    size_t number = mdn_list_push(&spool->logs, log) + 1;
    if (*last)
        spool->logs.at[*last - 1].next = number;
    return *last = number;
}

static bool receive(void *data, uint64_t sender, const void *content, size_t bytes)
{
    struct mdn_spool *spool = data;
    for (size_t done = 0; done < bytes;) {
        ssize_t written = write(spool->file, (const char *)content + done, bytes - done);
        if (written < 0) {
            spool->error = errno;
            close(spool->file); /* the program may need the space */
            return false;
        }
        done += (size_t)written;
    }
    uint64_t *number = mdn_index_put(&spool->log_by_sender, sender, 0);
    if (!*number)
        *number = add_log(spool, content, bytes);
    struct mdn_log *log = &spool->logs.at[*number - 1];
    if (!log->pieces.count || log->pieces.at[log->pieces.count - 1].end != spool->bytes)
        mdn_list_push(&log->pieces, (struct mdn_range){.start = spool->bytes});
    log->pieces.at[log->pieces.count - 1].end = spool->bytes += bytes;
    return true;
}

void mdn_spool_open(struct mdn_spool *spool, pid_t parent, uint64_t most_requests)
{
    *spool = (struct mdn_spool){{.receive = receive, .data = spool}, .file = mdn_scratch_open()};
    uint64_t options[] = {
        [MDN_RECORD_PARENT] = (uint64_t)parent, [MDN_RECORD_LIMIT] = most_requests};
    mdn_inbox_open(&spool->inbox, MDN_RECORD_VARIABLE, options, MDN_RECORD_OPTIONS);
}

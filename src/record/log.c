/* This process's log. It makes no file, so the program's limits, rights and root do not matter. */
#include "record/log.h"

#include <unistd.h>

#include "heap/fork.h"
#include "malloc/malloc.h"
#include "os/lock.h"
#include "os/mailbox.h"
#include "os/memory.h"
#include "os/print.h"
#include "os/shared.h"
#include "os/thread.h"

/* What the child of a fork must start afresh. */
struct journal {
    struct mdn_lock lock;
    int process_id; /* 0 until it has begun */
    uint64_t requests_left;
    struct mdn_sender sender;
};

static struct mdn_mailbox *mailbox;
static struct journal *journal; /* NULL if nothing is logged */
static uint64_t most_requests;
static bool follows_children;

static void send_event(enum mdn_event_kind kind, uintptr_t block, uint64_t value)
{
    struct mdn_event event = {block, value & UINT64_MAX >> 8, (uint8_t)kind};
    mdn_mailbox_write(&journal->sender, &event, sizeof event);
}

static void begin_journal(bool is_logged)
{
    journal->process_id = mdn_os_process_id();
    if (!is_logged)
        return;
    journal->requests_left = most_requests;
    journal->sender = mdn_mailbox_new_sender(mailbox);
    send_event(MDN_EVENT_START, (uintptr_t)journal->process_id, MDN_RECORD_VERSION);
}

void mdn_record_log(enum mdn_event_kind kind, const void *block, uint64_t value)
{
    if (!journal)
        return;
    mdn_lock_acquire(&journal->lock, MDN_RANK_JOURNAL);
    if (mdn_unlikely(!journal->process_id))
        begin_journal(follows_children);
    if (journal->requests_left) {
        send_event(kind, (uintptr_t)block, value);
        /* A free is no request if the block came through a fork, so frees are not counted. The
           command makes the exact cut. */
        journal->requests_left -= kind == MDN_EVENT_ALLOC || kind == MDN_EVENT_RESIZE;
    }
    mdn_lock_release(&journal->lock);
}

/* For kernels that do not wipe the journal themselves. */
static void after_fork(bool in_child)
{
    if (in_child && journal->process_id != mdn_os_process_id())
        *journal = (struct journal){0};
}

/* This runs first, before libc has set `environ`: see malloc/library.c. */
__attribute__((constructor)) static void start(int argc, char **argv, char **environment)
{
    mdn_malloc_start(environ ? environ : environment);
    uint64_t options[MDN_RECORD_OPTIONS] = {0};
    const char *address = mdn_mailbox_find(MDN_RECORD_VARIABLE, options, MDN_RECORD_OPTIONS);
    if (!address)
        return;
    uint64_t parent = options[MDN_RECORD_PARENT];
    most_requests = options[MDN_RECORD_LIMIT];
    if (parent && parent != (uint64_t)mdn_os_parent_id())
        return;
    if (!(mailbox = mdn_mailbox_attach(address))) {
        mdn_print("%s is not recorded: its `midden record` has ended, or is out of reach",
                  argc > 0 ? argv[0] : "a program");
        return;
    }
    follows_children = !parent;
    /* On a page of its own, which the kernel wipes in any child, even that of a raw clone. */
    if (!(journal = mdn_os_map(sizeof *journal)))
        mdn_fatal("there is no memory to record with");
    mdn_os_wipe_on_fork(journal, sizeof *journal);
    begin_journal(true);
    static struct mdn_fork_client client = {.after = after_fork};
    mdn_fork_add_client(&client);
}

#include "cli/channel/inbox.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/clock.h"
#include "cli/common/thread.h"
#include "cli/launch/launch.h"
#include "os/shared.h"

#define TICK_NS (100 * MDN_NS_PER_MS)
#define SHORT_TICK_NS (2 * MDN_NS_PER_MS)

struct letter {
    uint64_t state;
    size_t box;
};

static int compare_tickets(const void *left, const void *right)
{
    const struct letter *a = left, *b = right;
    return (a->state > b->state) - (a->state < b->state);
}

/* A box that is busy is read too, as far as it is written: its sender may have been killed. The
   program can overwrite the mailbox, so no length there is trusted. */
static void read_box(struct mdn_reader *reader, struct letter letter)
{
    struct mdn_inbox *inbox = reader->inbox;
    struct mdn_box *box = &reader->mailbox->boxes[letter.box];
    uint32_t *read_bytes = &reader->read_bytes[letter.box];
    uint64_t idle = letter.state & ~(uint64_t)MDN_BOX_BUSY;
    bool is_ours = __atomic_compare_exchange_n(&box->state, &idle, MDN_BOX_BEING_READ, false,
                                               __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
    bool is_asking = mdn_load_acquire(&box->asking) == MDN_BOX_ASKING;
    uint32_t used_bytes = (uint32_t)mdn_min(mdn_load_acquire(&box->used_bytes), MDN_BOX_BYTES);
    if (used_bytes > *read_bytes)
        inbox->has_had_enough =
            !inbox->receive(inbox->data, mdn_load(&box->sender), box->content + *read_bytes,
                            used_bytes - *read_bytes);
    *read_bytes = used_bytes;
    if (is_ours && is_asking && inbox->reply) {
        size_t bytes = mdn_min(mdn_load(&box->reply_bytes), MDN_BOX_BYTES - used_bytes);
        bytes = inbox->reply(inbox->data, mdn_load(&box->sender), box->content + used_bytes, bytes);
        mdn_store(&box->reply_bytes, (uint32_t)bytes);
        reader->answered_ns[letter.box] = mdn_clock_ns(CLOCK_MONOTONIC);
        /* In this order, since the sender takes the box back as soon as it sees the answer. */
        mdn_store_release(&box->state, idle);
        mdn_store_release(&box->asking, MDN_BOX_ANSWERED);
        mdn_os_shared_wake(&box->asking);
    } else if (is_ours) {
        *read_bytes = 0;
        mdn_store(&box->used_bytes, 0);
        mdn_store(&box->asking, MDN_BOX_NOT_ASKING);
        mdn_store_release(&box->state, 0);
    }
}

/* A sender that is slow to take its reply may be stopped or dead. The fewer boxes are free, the
   less time it gets. */
static bool must_be_kept(const struct mdn_reader *reader, size_t box, size_t boxes_in_use)
{
    if (mdn_load_acquire(&reader->mailbox->boxes[box].asking) != MDN_BOX_ANSWERED)
        return false;
    uint64_t grace_seconds = boxes_in_use < MDN_MAILBOX_BOXES ? 5 : 1;
    return boxes_in_use < MDN_MAILBOX_BOXES / 2 ||
           mdn_clock_ns(CLOCK_MONOTONIC) - reader->answered_ns[box] <
               grace_seconds * MDN_NS_PER_SECOND;
}

static void read_boxes(struct mdn_reader *reader)
{
    struct mdn_mailbox *mailbox = reader->mailbox;
    struct letter letters[MDN_MAILBOX_BOXES];
    uint64_t last_ticket = mdn_load_acquire(&mailbox->tickets);
    size_t count = 0;
    for (size_t i = 0; i < MDN_MAILBOX_BOXES; i++) {
        uint64_t state = mdn_load_acquire(&mailbox->boxes[i].state);
        if (state && state / 2 <= last_ticket)
            letters[count++] = (struct letter){state, i};
    }
    qsort(letters, count, sizeof *letters, compare_tickets);
    for (size_t i = 0; i < count && !reader->inbox->has_had_enough; i++)
        if (!must_be_kept(reader, letters[i].box, count))
            read_box(reader, letters[i]);
    __atomic_add_fetch(&mailbox->rounds, 1, __ATOMIC_RELEASE);
    if (count)
        mdn_os_shared_wake(&mailbox->rounds);
}

/* The segment first, whichever thread this is: a process that uses the file may have used that
   before an exec. False if this was the last time. */
static bool read_mailboxes(struct mdn_inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    for (size_t i = 0; i < MDN_READERS; i++)
        if (inbox->readers[i].mailbox)
            read_boxes(&inbox->readers[i]);
    bool goes_on = !inbox->is_closing && !inbox->has_had_enough;
    pthread_mutex_unlock(&inbox->lock);
    return goes_on;
}

static void *read_until_closed(void *data)
{
    struct mdn_reader *reader = data;
    struct mdn_mailbox *mailbox = reader->mailbox;
    pthread_mutex_lock(&mailbox->reading);
    mdn_os_shared_bump(&mailbox->rounds);
    for (;;) {
        uint32_t bell = mdn_load_acquire(&mailbox->bell);
        if (!read_mailboxes(reader->inbox))
            break;
        mdn_os_shared_wait(&mailbox->bell, bell,
                           mdn_load(&mailbox->is_bell_silent) ? SHORT_TICK_NS : TICK_NS);
    }
    /* pthread_mutex_unlock would follow links in the mutex, which the program can overwrite. */
    mdn_store(&mailbox->reading.__data.__lock, 0);
    mdn_os_shared_wake(&mailbox->rounds);
    return NULL;
}

static void set_up_mailbox(struct mdn_inbox *inbox, size_t number, uint64_t key)
{
    enum { TICKET_BITS = 60 };
    struct mdn_reader *reader = &inbox->readers[number];
    reader->inbox = inbox;
    reader->mailbox->key = key;
    reader->mailbox->protocol = inbox->protocol;
    reader->mailbox->tickets = (uint64_t)number << TICKET_BITS; /* so that senders' names differ */
    /* If the kernel has no robust futexes this fails, and leaves a plain mutex. */
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&reader->mailbox->reading, &attributes);
}

/* A descriptor, or -1, as under a limit on file size. */
static int make_file(struct mdn_reader *reader)
{
    /* With fewer, it and the door would take descriptors that are needed to read symbols. */
    enum { LEAST_DESCRIPTORS = 16 };
    struct rlimit limit;
    struct stat status;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < LEAST_DESCRIPTORS)
        return -1;
    int file = memfd_create("midden-mailbox", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    void *memory = MAP_FAILED;
    if (ftruncate(file, sizeof *reader->mailbox) == 0 && fstat(file, &status) == 0 &&
        fcntl(file, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) == 0)
        memory = mmap(NULL, sizeof *reader->mailbox, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (memory == MAP_FAILED) {
        close(file);
        return -1;
    }
    *reader = (struct mdn_reader){.mailbox = memory, .inode = status.st_ino};
    return file;
}

void mdn_inbox_create(struct mdn_inbox *inbox, const char *variable, const uint64_t *options,
                      size_t option_count)
{
    struct mdn_shared segment = {.id = -ENOMEM};
    if (mdn_os_shared_create(&segment, sizeof(struct mdn_mailbox)) == 0 && segment.id >= 0) {
        mdn_os_shared_set_inherited(&segment, true);
        inbox->readers[MDN_SEGMENT_READER] =
            (struct mdn_reader){.mailbox = segment.memory, .inode = (uint64_t)segment.id};
    }
    char *door = mdn_door_open(&inbox->door, make_file(&inbox->readers[MDN_FILE_READER]));
    if (segment.id < 0 && !*door)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot get shared memory: %s", strerror(-segment.id));

    uint64_t key = mdn_random();
    pthread_mutex_init(&inbox->lock, NULL);
    for (size_t i = 0; i < MDN_READERS; i++)
        if (inbox->readers[i].mailbox)
            set_up_mailbox(inbox, i, key);
    char *value = mdn_cli_format("%x:%" PRIx64 ":%s", segment.id, key, door);
    for (size_t i = option_count; i-- > 0;) {
        char *rest = value;
        value = mdn_cli_format("%" PRIx64 ":%s", options[i], rest);
        free(rest);
    }
    mdn_launch_set(variable, value);
    free(value);
    free(door);
}

void mdn_inbox_serve(struct mdn_inbox *inbox)
{
    for (struct mdn_reader *reader = inbox->readers; reader < inbox->readers + MDN_READERS;
         reader++) {
        if (!reader->mailbox)
            continue;
        uint32_t rounds = mdn_load(&reader->mailbox->rounds);
        reader->thread = mdn_start_thread(read_until_closed, reader);
        while (!mdn_mailbox_has_reader(reader->mailbox))
            mdn_os_shared_wait(&reader->mailbox->rounds, rounds, SHORT_TICK_NS);
    }
    mdn_door_serve(&inbox->door);
}

void mdn_inbox_open(struct mdn_inbox *inbox, const char *variable, const uint64_t *options,
                    size_t option_count)
{
    mdn_inbox_create(inbox, variable, options, option_count);
    mdn_door_start_janitor(&inbox->door);
    mdn_inbox_serve(inbox);
}

void mdn_inbox_page(struct mdn_inbox *inbox, uint64_t name)
{
    for (size_t i = 0; i < MDN_READERS; i++)
        if (inbox->readers[i].mailbox)
            mdn_os_shared_bump(mdn_mailbox_pager(inbox->readers[i].mailbox, name));
}

size_t mdn_inbox_losses(const struct mdn_inbox *inbox)
{
    size_t losses = 0;
    for (size_t i = 0; i < MDN_READERS; i++)
        if (inbox->readers[i].mailbox)
            losses += mdn_load(&inbox->readers[i].mailbox->losses);
    return losses;
}

size_t mdn_inbox_close(struct mdn_inbox *inbox)
{
    mdn_door_remove(&inbox->door);
    pthread_mutex_lock(&inbox->lock);
    inbox->is_closing = true;
    pthread_mutex_unlock(&inbox->lock);
    for (size_t i = 0; i < MDN_READERS; i++) {
        if (!inbox->readers[i].mailbox)
            continue;
        mdn_os_shared_bump(&inbox->readers[i].mailbox->bell);
        pthread_join(inbox->readers[i].thread, NULL);
    }
    return mdn_inbox_losses(inbox);
}

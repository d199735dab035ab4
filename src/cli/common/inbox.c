#include "cli/common/inbox.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/door.h"
#include "cli/common/thread.h"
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
    /* Ticket 0 is nobody's, so its sender cannot take the box back. */
    uint64_t idle = letter.state & ~(uint64_t)MDN_BOX_BUSY;
    bool is_ours = __atomic_compare_exchange_n(&box->state, &idle, MDN_BOX_BUSY, false,
                                               __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
    bool is_asking = mdn_load_acquire(&box->asking) == MDN_BOX_ASKING;
    uint32_t used_bytes = (uint32_t)mdn_min(mdn_load_acquire(&box->used_bytes), MDN_BOX_BYTES);
    if (used_bytes > *read_bytes)
        inbox->has_had_enough =
            !inbox->receive(inbox->data, mdn_load(&box->sender), box->content + *read_bytes,
                            used_bytes - *read_bytes);
    *read_bytes = is_ours ? 0 : used_bytes;
    if (is_ours) {
        mdn_store(&box->used_bytes, 0);
        mdn_store_release(&box->state, 0);
    } else if (is_asking && inbox->reply) {
        size_t bytes = mdn_min(mdn_load(&box->reply_bytes), MDN_BOX_BYTES - used_bytes);
        bytes = inbox->reply(inbox->data, mdn_load(&box->sender), box->content + used_bytes, bytes);
        mdn_store(&box->reply_bytes, (uint32_t)bytes);
        mdn_store_release(&box->asking, MDN_BOX_ANSWERED);
        mdn_os_shared_wake(&box->asking);
    }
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
    mdn_store_release(&reader->is_reading, true);
    mdn_os_shared_wake(&reader->is_reading);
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

static void start_reader(struct mdn_inbox *inbox, size_t number)
{
    enum { TICKET_BITS = 60 };
    struct mdn_reader *reader = &inbox->readers[number];
    reader->inbox = inbox;
    reader->mailbox->key = inbox->key;
    reader->mailbox->tickets = (uint64_t)number << TICKET_BITS; /* so that senders' names differ */
    /* If the kernel has no robust futexes this fails, and leaves a plain mutex. */
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&reader->mailbox->reading, &attributes);

    reader->thread = mdn_start_thread(read_until_closed, reader);
    while (!mdn_load_acquire(&reader->is_reading))
        mdn_os_shared_wait(&reader->is_reading, false, TICK_NS);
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

char *mdn_inbox_open(struct mdn_inbox *inbox)
{
    struct mdn_shared segment = {.id = -1};
    int error = mdn_os_shared_create(&segment, sizeof(struct mdn_mailbox));
    inbox->readers[MDN_SEGMENT_READER] =
        (struct mdn_reader){.mailbox = segment.memory, .inode = (uint64_t)segment.id};
    int file = make_file(&inbox->readers[MDN_FILE_READER]);
    char *door = file < 0 ? mdn_cli_format("%s", "") : mdn_door_open_for_file(file);
    if (error && !*door)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot get shared memory: %s", strerror(error));

    inbox->key = mdn_random();
    pthread_mutex_init(&inbox->lock, NULL);
    pthread_mutex_lock(&inbox->lock);
    for (size_t i = 0; i < MDN_READERS; i++)
        if (inbox->readers[i].mailbox)
            start_reader(inbox, i);
    pthread_mutex_unlock(&inbox->lock);
    char *address = mdn_cli_format("%x:%" PRIx64 ":%s", segment.id, inbox->key, door);
    free(door);
    return address;
}

size_t mdn_inbox_close(struct mdn_inbox *inbox)
{
    size_t losses = 0;
    pthread_mutex_lock(&inbox->lock);
    inbox->is_closing = true;
    pthread_mutex_unlock(&inbox->lock);
    for (size_t i = 0; i < MDN_READERS; i++) {
        struct mdn_mailbox *mailbox = inbox->readers[i].mailbox;
        if (!mailbox)
            continue;
        __atomic_add_fetch(&mailbox->bell, 1, __ATOMIC_RELEASE);
        mdn_os_shared_wake(&mailbox->bell);
        pthread_join(inbox->readers[i].thread, NULL);
        losses += mdn_load(&mailbox->losses);
    }
    return losses;
}

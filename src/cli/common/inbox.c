#include "cli/common/inbox.h"

#include <stdlib.h>

#include "cli/common/door.h"
#include "cli/common/listener.h"
#include "cli/common/thread.h"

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
static bool read_box(struct mdn_inbox *inbox, struct letter letter)
{
    struct mdn_box *box = &inbox->mailbox->boxes[letter.box];
    uint32_t *read_bytes = &inbox->read_bytes[letter.box];
    /* Ticket 0 is nobody's, so its sender cannot take the box back. */
    uint64_t idle = letter.state & ~(uint64_t)MDN_BOX_BUSY;
    bool is_ours = __atomic_compare_exchange_n(&box->state, &idle, MDN_BOX_BUSY, false,
                                               __ATOMIC_ACQ_REL, __ATOMIC_RELAXED);
    bool is_asking = mdn_load_acquire(&box->asking) == MDN_BOX_ASKING, wants_more = true;
    uint32_t used_bytes = (uint32_t)mdn_min(mdn_load_acquire(&box->used_bytes), MDN_BOX_BYTES);
    if (used_bytes > *read_bytes)
        wants_more = inbox->receive(inbox->data, mdn_load(&box->sender), box->content + *read_bytes,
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
    return wants_more;
}

static bool read_boxes(struct mdn_inbox *inbox)
{
    struct mdn_mailbox *mailbox = inbox->mailbox;
    struct letter letters[MDN_MAILBOX_BOXES];
    uint64_t last_ticket = mdn_load_acquire(&mailbox->tickets);
    size_t count = 0;
    for (size_t i = 0; i < MDN_MAILBOX_BOXES; i++) {
        uint64_t state = mdn_load_acquire(&mailbox->boxes[i].state);
        if (state && state / 2 <= last_ticket)
            letters[count++] = (struct letter){state, i};
    }
    qsort(letters, count, sizeof *letters, compare_tickets);
    for (size_t i = 0; i < count; i++)
        if (!read_box(inbox, letters[i]))
            return false;
    __atomic_add_fetch(&mailbox->rounds, 1, __ATOMIC_RELEASE);
    mdn_os_shared_wake(&mailbox->rounds);
    return true;
}

static void *read_until_closed(void *data)
{
    struct mdn_inbox *inbox = data;
    struct mdn_mailbox *mailbox = inbox->mailbox;
    pthread_mutex_lock(&mailbox->reading);
    mdn_store_release(&inbox->is_reading, true);
    mdn_os_shared_wake(&inbox->is_reading);
    for (;;) {
        uint32_t bell = mdn_load_acquire(&mailbox->bell);
        bool is_last_round = mdn_load_acquire(&inbox->is_closing);
        if (!read_boxes(inbox) || is_last_round)
            break;
        mdn_os_shared_wait(&mailbox->bell, bell,
                           mdn_load(&mailbox->is_bell_silent) ? SHORT_TICK_NS : TICK_NS);
    }
    /* pthread_mutex_unlock would follow links in the mutex, which the program can overwrite. */
    mdn_store(&mailbox->reading.__data.__lock, 0);
    return NULL;
}

int mdn_inbox_open(struct mdn_inbox *inbox)
{
    inbox->key = mdn_random();
    int error = mdn_os_shared_create(&inbox->segment, sizeof *inbox->mailbox);
    if (error)
        return error;
    inbox->mailbox = inbox->segment.memory;
    inbox->mailbox->key = inbox->key;
    /* If the kernel has no robust futexes this fails, and leaves a plain mutex. */
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&inbox->mailbox->reading, &attributes);

    inbox->thread = mdn_start_thread(read_until_closed, inbox);
    while (!mdn_load_acquire(&inbox->is_reading))
        mdn_os_shared_wait(&inbox->is_reading, false, TICK_NS);
    mdn_door_open(inbox->segment.id);
    return 0;
}

size_t mdn_inbox_close(struct mdn_inbox *inbox)
{
    if (!inbox->mailbox)
        return 0;
    mdn_store_release(&inbox->is_closing, true);
    __atomic_add_fetch(&inbox->mailbox->bell, 1, __ATOMIC_RELEASE);
    mdn_os_shared_wake(&inbox->mailbox->bell);
    pthread_join(inbox->thread, NULL);
    return mdn_load(&inbox->mailbox->losses);
}

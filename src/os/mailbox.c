#include "os/mailbox.h"

#include <string.h>

#include "os/door.h"
#include "os/file.h"
#include "os/memory.h"
#include "os/shared.h"
#include "os/thread.h"

#define TICK_NS (100 * MDN_NS_PER_MS)

/* The owner's id in a robust futex: see the kernel's robust-futex-ABI. */
enum { FUTEX_OWNER_BITS = 0x3fffffff, PATIENCE_TICKS = 100 };

static char **environment;

static void note_environment(int argc, char **argv, char **given)
{
    (void)argc, (void)argv;
    environment = given;
}

/* Before the tools' constructors, which run before libc has set `environ`. */
__attribute__((section(".init_array.00100"),
               used)) static void (*early_constructor)(int, char **, char **) = note_environment;

/* Splits a hexadecimal number and its colon off the front of a text. */
static uint64_t take_field(const char **text, uint64_t otherwise)
{
    uint64_t number = mdn_leading_number(*text, 16, otherwise);
    *text = strchrnul(*text, ':');
    *text += **text == ':';
    return number;
}

const char *mdn_mailbox_find(const char *variable, uint64_t *options, size_t option_count)
{
    size_t length = strlen(variable);
    for (char **entry = environment; entry && *entry; entry++) {
        if (strncmp(*entry, variable, length) != 0 || (*entry)[length] != '=')
            continue;
        const char *value = *entry + length + 1;
        for (size_t i = 0; i < option_count; i++)
            options[i] = take_field(&value, options[i]);
        return value;
    }
    return NULL;
}

/* In another IPC namespace, the id may be that of some other segment. */
static bool attach_segment(struct mdn_mailbox *place, int id, uint64_t key)
{
    struct mdn_shared segment = {0};
    mdn_os_shared_attach(&segment, id);
    bool is_attached = segment.bytes == sizeof *place &&
                       ((struct mdn_mailbox *)segment.memory)->key == key &&
                       mdn_os_shared_attach_again(&segment, place);
    mdn_os_shared_detach(&segment);
    return is_attached;
}

struct mdn_mailbox *mdn_mailbox_attach(const char *address)
{
    uint64_t id = take_field(&address, UINT32_MAX), key = take_field(&address, 0);
    /* It will hold blocks' addresses, and a search for leaks leaves out what mdn_os_map mapped. */
    struct mdn_mailbox *place = mdn_os_map(sizeof *place);
    if (!place || attach_segment(place, (int)id, key) ||
        mdn_door_map(address, place, sizeof *place))
        return place;
    mdn_os_release(place, sizeof *place);
    return NULL;
}

struct mdn_caller mdn_mailbox_caller(const struct mdn_mailbox *mailbox)
{
    return (struct mdn_caller){(uint64_t)mdn_os_process_id(), (uintptr_t)mailbox};
}

static uint64_t take_ticket(struct mdn_mailbox *mailbox)
{
    return __atomic_add_fetch(&mailbox->tickets, 1, __ATOMIC_ACQ_REL);
}

struct mdn_sender mdn_mailbox_new_sender(struct mdn_mailbox *mailbox)
{
    return (struct mdn_sender){.mailbox = mailbox, .name = mailbox ? take_ticket(mailbox) : 0};
}

bool mdn_mailbox_has_reader(struct mdn_mailbox *mailbox)
{
    return mdn_load(&mailbox->reading.__data.__lock) & FUTEX_OWNER_BITS;
}

static void ring(struct mdn_mailbox *mailbox)
{
    if (!mdn_os_shared_bump(&mailbox->bell))
        mdn_store(&mailbox->is_bell_silent, true);
}

static bool change_state(struct mdn_box *box, uint64_t from, uint64_t to)
{
    return __atomic_compare_exchange_n(&box->state, &from, to, false, __ATOMIC_ACQ_REL,
                                       __ATOMIC_RELAXED);
}

/* Waits for at most a tick. False if there is no point in waiting again. */
static bool wait_for_reader(struct mdn_sender *sender, uint32_t *word, uint32_t value,
                            uint64_t *waited_ns)
{
    *waited_ns += mdn_os_shared_wait_timed(word, value, TICK_NS);
    return mdn_mailbox_has_reader(sender->mailbox) &&
           (!sender->patience_ns || *waited_ns < sender->patience_ns);
}

/* A sender that is killed within a write leaves its box busy for good. If that happens to every
   box, waiting is no use. */
MDN_SLOW static bool claim_box(struct mdn_sender *sender)
{
    struct mdn_mailbox *mailbox = sender->mailbox;
    uint64_t waited_ns = 0;
    for (int hopeless_ticks = 0; mdn_mailbox_has_reader(mailbox);) {
        uint32_t rounds = mdn_load_acquire(&mailbox->rounds);
        sender->idle_state = 2 * take_ticket(mailbox);
        bool all_are_busy = true;
        for (size_t i = 0; i < MDN_MAILBOX_BOXES; i++) {
            sender->box = &mailbox->boxes[i];
            uint64_t state = mdn_load(&sender->box->state);
            if (!state && change_state(sender->box, 0, sender->idle_state | MDN_BOX_BUSY)) {
                mdn_store(&sender->box->sender, sender->name);
                return true;
            }
            all_are_busy &= (state & MDN_BOX_BUSY) && state != MDN_BOX_BEING_READ;
        }
        if (!all_are_busy)
            ring(mailbox);
        if ((all_are_busy && ++hopeless_ticks == PATIENCE_TICKS) ||
            !wait_for_reader(sender, &mailbox->rounds, rounds, &waited_ns)) {
            __atomic_add_fetch(&mailbox->losses, mdn_mailbox_has_reader(mailbox), __ATOMIC_RELAXED);
            break;
        }
    }
    sender->mailbox = NULL;
    return false;
}

/* Makes a box with this much room busy. */
static bool hold_box(struct mdn_sender *sender, size_t bytes)
{
    struct mdn_box *box = sender->box;
    if (!sender->mailbox)
        return false;
    if (box && change_state(box, sender->idle_state, sender->idle_state | MDN_BOX_BUSY)) {
        if (box->used_bytes + bytes <= MDN_BOX_BYTES)
            return true;
        mdn_store_release(&box->state, sender->idle_state);
        ring(sender->mailbox);
    }
    return claim_box(sender);
}

void mdn_mailbox_write(struct mdn_sender *sender, const void *data, size_t bytes)
{
    for (size_t done = 0, piece; done < bytes; done += piece) {
        if (!hold_box(sender, piece = mdn_min(bytes - done, MDN_BOX_BYTES)))
            return;
        struct mdn_box *box = sender->box;
        memcpy(box->content + box->used_bytes, (const char *)data + done, piece);
        mdn_store_release(&box->used_bytes, box->used_bytes + (uint32_t)piece);
        mdn_store_release(&box->state, sender->idle_state);
    }
}

static bool read_piece(struct mdn_sender *sender, void *data, size_t bytes)
{
    if (!hold_box(sender, bytes))
        return false;
    struct mdn_box *box = sender->box;
    mdn_store(&box->reply_bytes, (uint32_t)bytes);
    mdn_store_release(&box->asking, MDN_BOX_ASKING);
    mdn_store_release(&box->state, sender->idle_state);
    ring(sender->mailbox);
    for (uint64_t waited_ns = 0; mdn_load(&box->asking) == MDN_BOX_ASKING &&
                                 wait_for_reader(sender, &box->asking, MDN_BOX_ASKING, &waited_ns);)
        continue;
    if (mdn_load_acquire(&box->asking) != MDN_BOX_ANSWERED ||
        !change_state(box, sender->idle_state, sender->idle_state | MDN_BOX_BUSY)) {
        sender->mailbox = NULL;
        return false;
    }
    bool is_whole = box->reply_bytes == bytes;
    if (is_whole)
        memcpy(data, box->content + box->used_bytes, bytes);
    mdn_store(&box->asking, MDN_BOX_NOT_ASKING);
    mdn_store_release(&box->state, sender->idle_state);
    return is_whole;
}

bool mdn_mailbox_read(struct mdn_sender *sender, void *data, size_t bytes)
{
    for (size_t done = 0; done < bytes; done += MDN_BOX_BYTES)
        if (!read_piece(sender, (char *)data + done, mdn_min(bytes - done, MDN_BOX_BYTES)))
            return false;
    return true;
}

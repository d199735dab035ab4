/* musl describes none of its structures, so this relies on little: a descriptor begins with its
   own address, and the TLS vector is a word away from the thread pointer. Running threads come
   from /proc. Those that have not started, or have ended and not been joined, are known by the
   mapping that pthread_create made for them:

       guard | stack ... argument | descriptor and TLS, in the ABI's order | keys

   Without /proc, running threads come from the ring that links their descriptors. */
#include "os/fallback.h"
#include "os/libc_threads.h"

#include "os/cpu.h"
#include "os/mappings.h"
#include "os/probe.h"
#include "os/syscall.h"
#include "os/tasks.h"
#include "os/thread.h"

/* Each is at least the true size. */
enum { DESCRIPTOR_BYTES = 256, KEY_BLOCK_BYTES = 1024, START_ARGUMENTS_BYTES = 256 };
enum { DESCRIPTOR_WORDS = DESCRIPTOR_BYTES / sizeof(uintptr_t) };

#define PIECE_BYTES (16 * MDN_KIB)

/* A mapping may have merged with the next, so that its descriptor is not near the top. This much
   of it is searched then. */
#define MOST_SEARCHED_BYTES (16 * MDN_MIB)

/* setuid and its kin hold each thread in a handler of signal 34 until all have come, and one of
   those held may be the thread that has stopped the others. */
const uint64_t mdn_libc_urgent_signals = UINT64_C(1) << (34 - 1);

void mdn_libc_learn(void)
{
}

struct mdn_libc_block mdn_libc_descriptor(uintptr_t thread_pointer)
{
    uintptr_t start = (uintptr_t)mdn_libc_pthread(thread_pointer);
    return (struct mdn_libc_block){{start, start + DESCRIPTOR_BYTES}, false};
}

/* Every module is in the TLS vector. */
struct mdn_libc_block mdn_libc_static_tls(uintptr_t thread_pointer)
{
    return (struct mdn_libc_block){{thread_pointer, thread_pointer}, true};
}

void mdn_libc_each_key_block(uintptr_t thread_pointer,
                             void (*visit)(struct mdn_range block, void *data), void *data)
{
    mdn_libc_guess_blocks(thread_pointer, KEY_BLOCK_BYTES, visit, data);
}

size_t mdn_libc_tls_module(uintptr_t link_map)
{
    (void)link_map;
    return 0;
}

size_t mdn_libc_unchained_namespaces(uintptr_t *first_maps, size_t room)
{
    (void)first_maps, (void)room;
    return 0;
}

/* One word to a module, after the length. */
uintptr_t mdn_libc_tls_block(uintptr_t thread_pointer, size_t module, struct mdn_window *window)
{
    uintptr_t vector =
        mdn_load((const uintptr_t *)thread_pointer + (MDN_TLS_BELOW_POINTER ? 1 : -1));
    return module <= mdn_os_peek_through(window, vector)
               ? mdn_os_peek_through(window, vector + module * sizeof vector)
               : 0;
}

/* A descriptor records where its mapping begins, and the top of its stack. */
static bool read_descriptor(uintptr_t address, struct mdn_range guard,
                            struct mdn_libc_thread *thread)
{
    uintptr_t words[DESCRIPTOR_WORDS] = {0}, stack_top = guard.end + START_ARGUMENTS_BYTES;
    bool owns_guard = false;
    mdn_os_peek(words, address, sizeof words);
    for (size_t i = 0; i < DESCRIPTOR_WORDS; i++) {
        owns_guard |= mdn_range_holds(guard, words[i]);
        if (words[i] < address)
            stack_top = mdn_max(stack_top, words[i]);
    }
    *thread = (struct mdn_libc_thread){
        .thread_pointer = mdn_libc_thread_pointer(address),
        .handover = {stack_top - START_ARGUMENTS_BYTES, address + DESCRIPTOR_BYTES}};
    return owns_guard;
}

static bool search_piece(uintptr_t start, uintptr_t *copy, struct mdn_range guard,
                         struct mdn_libc_thread *thread)
{
    for (size_t i = mdn_os_peek(copy, start, PIECE_BYTES) / sizeof *copy; i-- > 0;)
        if (copy[i] == start + i * sizeof *copy && read_descriptor(copy[i], guard, thread))
            return true;
    return false;
}

static bool search_mapping(struct mdn_range stack, uintptr_t *copy, struct mdn_range guard,
                           struct mdn_libc_thread *thread)
{
    uintptr_t last_piece = mdn_max(stack.start, stack.end - PIECE_BYTES);
    bool found = search_piece(last_piece, copy, guard, thread);
    uintptr_t end = mdn_min(last_piece, stack.start + MOST_SEARCHED_BYTES);
    for (uintptr_t at = stack.start; !found && at < end; at += PIECE_BYTES)
        found = search_piece(at, copy, guard, thread);
    return found;
}

static bool is_guarded_stack(const struct mdn_mapping *below, const struct mdn_mapping *mapping)
{
    return below->range.end == mapping->range.start && !below->readable && !below->has_file &&
           mapping->writable && !mapping->has_file;
}

static bool add_mapped_threads(struct mdn_array *threads)
{
    static struct mdn_array listed, copy;
    if (!mdn_os_list_mappings(&listed) || !mdn_array_reserve(&copy, PIECE_BYTES, 1))
        return false;
    const struct mdn_mapping *mappings = listed.items;
    for (size_t i = 1; i < listed.count; i++) {
        struct mdn_libc_thread thread;
        if (is_guarded_stack(&mappings[i - 1], &mappings[i]) &&
            search_mapping(mappings[i].range, copy.items, mappings[i - 1].range, &thread) &&
            !mdn_array_push(threads, &thread, sizeof thread))
            return false;
    }
    return true;
}

/* Where a descriptor has its place in the ring, as {previous, next}, and its thread's id. */
struct ring_layout {
    size_t links, thread_id;
};

/* A descriptor begins with its own address. 0 if the next one does not lead back to this. */
static uintptr_t next_in_ring(uintptr_t descriptor, size_t links)
{
    uintptr_t next = mdn_os_peek_word(descriptor + links + sizeof next);
    bool is_linked = mdn_os_peek_word(next) == next && mdn_os_peek_word(next + links) == descriptor;
    return is_linked ? next : 0;
}

/* The links come first or second after the address, by release and CPU; the id soon after. */
static bool find_ring_layout(struct ring_layout *layout)
{
    enum { WORD = sizeof(uintptr_t), SEARCHED_BYTES = 10 * WORD };
    uintptr_t self = (uintptr_t)pthread_self();
    int id = mdn_os_thread_id();
    size_t links = next_in_ring(self, WORD) ? WORD : 2 * WORD;
    for (size_t at = links + 2 * WORD; at < SEARCHED_BYTES; at += WORD) {
        if (*(const int *)(self + at) == id && next_in_ring(self, links)) {
            *layout = (struct ring_layout){links, at};
            return true;
        }
    }
    return false;
}

/* A new thread runs before its creator has linked it, so the ring is whole only while its lock is
   free. That lock is the word which musl has the kernel clear when a thread ends. */
static enum mdn_listing list_ring(struct mdn_array *threads)
{
    enum { MOST_THREADS = 1 << 22 };
    static struct ring_layout layout;
    uintptr_t self = (uintptr_t)pthread_self();
    const int *lock = NULL;
    MDN_SYSCALL(prctl_tid_address, PR_GET_TID_ADDRESS, &lock);
    if (lock && mdn_load_acquire(lock))
        return MDN_LISTING_UNSTEADY;
    if (!layout.links && !find_ring_layout(&layout))
        return MDN_LISTING_UNAVAILABLE;
    /* Without the lock, all that is certain is that a thread which is alone is creating none. */
    if (!lock)
        return next_in_ring(self, layout.links) == self ? MDN_LISTED : MDN_LISTING_UNAVAILABLE;
    for (uintptr_t at = self; (at = next_in_ring(at, layout.links)) != self;) {
        struct mdn_libc_thread thread = {.thread_id = (int)mdn_os_peek_word(at + layout.thread_id)};
        if (!at || threads->count == MOST_THREADS ||
            !mdn_array_push(threads, &thread, sizeof thread))
            return MDN_LISTING_UNSTEADY;
    }
    return mdn_load_acquire(lock) ? MDN_LISTING_UNSTEADY : MDN_LISTED;
}

enum mdn_listing mdn_libc_list_threads(struct mdn_array *threads, const struct mdn_array *stopped)
{
    (void)stopped;
    static struct mdn_fallback running_only = {
        .what = "listings of threads that may lack some which have ended and not been joined"};
    enum mdn_listing listing = mdn_os_list_tasks(threads);
    if (listing == MDN_LISTING_UNAVAILABLE) {
        mdn_fallback_count(&running_only);
        return list_ring(threads);
    }
    return listing != MDN_LISTED || add_mapped_threads(threads) ? listing : MDN_LISTING_UNSTEADY;
}

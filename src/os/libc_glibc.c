#include "os/libc_glibc.h"

#include <link.h>
#include <sys/uio.h>

#include "os/cpu.h"
#include "os/fallback.h"
#include "os/interrupt.h"
#include "os/libc_threads.h"
#include "os/probe.h"
#include "os/syscall.h"
#include "os/tasks.h"
#include "os/thread.h"

enum { GUESSED_KEY_BLOCK_BYTES = 1024 };

const uint64_t mdn_libc_urgent_signals = 0;

static struct mdn_glibc_layout libc;
static bool has_learned_without_loader;

void mdn_libc_learn(void)
{
    if (!has_learned_without_loader)
        mdn_glibc_learn(&libc);
}

void mdn_libc_learn_without_loader(void)
{
    mdn_glibc_learn_without_loader(&libc);
    has_learned_without_loader = true;
}

struct mdn_libc_block mdn_libc_descriptor(uintptr_t thread_pointer)
{
    uintptr_t start = (uintptr_t)mdn_libc_pthread(thread_pointer);
    size_t bytes = libc.descriptor_bytes ? libc.descriptor_bytes : MDN_GLIBC_LEAST_DESCRIPTOR_BYTES;
    return (struct mdn_libc_block){{start, start + bytes}, libc.descriptor_bytes};
}

struct mdn_libc_block mdn_libc_static_tls(uintptr_t thread_pointer)
{
    enum { OLD_X86_DESCRIPTOR_BYTES = 2304 };
    size_t descriptor_bytes =
        libc.descriptor_bytes ? libc.descriptor_bytes : OLD_X86_DESCRIPTOR_BYTES;
    struct mdn_range range = {thread_pointer, thread_pointer};
    /* Where TLS lies below the thread pointer, glibc counts the descriptor in. */
    if (MDN_TLS_BELOW_POINTER)
        range.start -= mdn_excess(libc.static_tls_bytes, descriptor_bytes);
    else
        range.end += libc.static_tls_bytes;
    return (struct mdn_libc_block){range, MDN_TLS_BELOW_POINTER && libc.descriptor_bytes};
}

void mdn_libc_each_key_block(uintptr_t thread_pointer,
                             void (*visit)(struct mdn_range block, void *data), void *data)
{
    if (!libc.key_blocks) {
        mdn_libc_guess_blocks(thread_pointer, GUESSED_KEY_BLOCK_BYTES, visit, data);
        return;
    }
    const uintptr_t *blocks =
        (const uintptr_t *)(mdn_libc_pthread(thread_pointer) + libc.key_blocks);
    for (size_t i = 1; i < libc.key_block_count; i++) {
        uintptr_t block = mdn_load(&blocks[i]);
        if (block)
            visit((struct mdn_range){block, block + libc.key_block_bytes}, data);
    }
}

size_t mdn_libc_tls_module(uintptr_t link_map)
{
    return libc.tls_module && link_map ? mdn_os_peek_word(link_map + libc.tls_module) : 0;
}

#pragma weak _r_debug

/* The loader's globals begin with an array of namespaces. Each begins with its first link map and
   ends with an r_debug. The first dlmopen fills in the second one's, which shows how long they
   are. Returns 0 until then. */
static size_t namespace_bytes(size_t most_namespaces)
{
    struct mdn_range globals = libc.loader_globals;
    size_t most_bytes = (globals.end - globals.start) / most_namespaces;
    for (size_t bytes = sizeof(struct r_debug); bytes <= most_bytes; bytes += sizeof(void *)) {
        const struct r_debug *debug = (const struct r_debug *)(globals.start + 2 * bytes) - 1;
        if (debug->r_brk == _r_debug.r_brk && debug->r_ldbase == _r_debug.r_ldbase)
            return bytes;
    }
    return 0;
}

size_t mdn_libc_unchained_namespaces(uintptr_t *first_maps, size_t room)
{
    enum { MOST_NAMESPACES = 16 };
    size_t bytes = namespace_bytes(MOST_NAMESPACES), count = 0;
    for (size_t i = 1; bytes && i < MOST_NAMESPACES && count < room; i++)
        if ((first_maps[count] = mdn_load((uintptr_t *)(libc.loader_globals.start + i * bytes))))
            count++;
    return count;
}

uintptr_t mdn_libc_tls_block(uintptr_t thread_pointer, size_t module, struct mdn_window *window)
{
    /* Two words to a module; the length is two entries before the first. */
    enum { ENTRY_BYTES = 2 * sizeof(uintptr_t) };
    uintptr_t vector = mdn_load((const uintptr_t *)(thread_pointer + MDN_DTV_OFFSET));
    uintptr_t length = mdn_os_peek_through(window, vector - ENTRY_BYTES);
    uintptr_t block =
        module <= length ? mdn_os_peek_through(window, vector + module * ENTRY_BYTES) : 0;
    return block == UINTPTR_MAX ? 0 : block;
}

/* A main thread that has ended stays a zombie, which signals still reach, and since 2.43 its
   descriptor keeps its id. But a zombie has no memory to be read. */
static bool is_zombie(int thread_id)
{
    char byte = 0;
    struct iovec place = {&byte, 1};
    long result = MDN_SYSCALL(process_vm_readv, thread_id, &place, 1, &place, 1, 0);
    if (result >= 0 || result == -ESRCH)
        return result == -ESRCH;
    return mdn_os_task_state(thread_id, MDN_INTERRUPT_SIGNAL) == MDN_TASK_ENDED;
}

/* With no window, the memory is known to stay. */
static uintptr_t peek_word(struct mdn_window *window, uintptr_t address)
{
    return window ? mdn_os_peek_through(window, address) : mdn_load((const uintptr_t *)address);
}

static int peek_int(struct mdn_window *window, uintptr_t address)
{
    uintptr_t word = peek_word(window, mdn_align_down(address, sizeof word));
    return (int)(word >> address % sizeof word * 8);
}

struct listing {
    struct mdn_array *threads;
    const struct mdn_array *stopped;
    int main_id;
    bool has_ids_already;
    bool met_other_libpthread;
};

static bool cannot_end(const struct listing *listing, uintptr_t descriptor)
{
    uintptr_t pointer = mdn_libc_thread_pointer(descriptor);
    size_t at = mdn_array_search(listing->stopped, sizeof pointer, pointer);
    return pointer == mdn_cpu_thread_pointer() ||
           (at < listing->stopped->count && ((uintptr_t *)listing->stopped->items)[at] == pointer);
}

static bool add_thread(struct listing *listing, uintptr_t descriptor, struct mdn_window *window)
{
    enum { STACK_IS_RELEASED = 0x20 };
    if (libc.flags && (peek_int(window, descriptor + libc.flags) & STACK_IS_RELEASED))
        return true;
    uintptr_t pointer = mdn_libc_thread_pointer(descriptor);
    int id = listing->has_ids_already ? 0 : peek_int(window, descriptor + libc.thread_id);
    if (id < 0 || (id == listing->main_id && window && is_zombie(id)))
        id = 0;
    struct mdn_libc_thread thread = {pointer, id, mdn_libc_descriptor(pointer).range, false};
    return mdn_array_push(listing->threads, &thread, sizeof thread);
}

/* Before 2.34, dlmopen loads a second libpthread, which links the calling thread into a list of
   its own. Our list then runs on into that one's head. */
static bool is_foreign_head(uintptr_t node, uintptr_t previous)
{
    if (!libc.flags || mdn_glibc_is_descriptor_link(node))
        return false;
    for (size_t i = 0; i < libc.list_count; i++)
        if (node == libc.lists[i])
            return false;
    return mdn_os_peek_word(node + sizeof node) == previous;
}

/* A node that libc takes out may lead into another list, and so never back to the head. */
static bool walk(struct listing *listing, uintptr_t head, uintptr_t first)
{
    uintptr_t landmark = 0, previous = head;
    size_t steps = 0;
    for (uintptr_t node = first; node != head; steps++) {
        struct mdn_window copy = {0},
                          *window = cannot_end(listing, node - libc.link) ? NULL : &copy;
        if (!node || node == landmark)
            return false;
        if (is_foreign_head(node, previous))
            return listing->met_other_libpthread = true;
        if (!(steps & (steps + 1)))
            landmark = node;
        previous = node;
        node = peek_word(window, node);
        if (!add_thread(listing, previous - libc.link, window))
            return false;
    }
    return true;
}

/* libc adds at the front, so the lists are whole if each still begins with the same node. */
static bool walk_all(struct listing *listing)
{
    uintptr_t firsts[MDN_GLIBC_MOST_LISTS] = {0};
    bool whole = true;
    for (size_t i = 0; i < libc.list_count; i++) {
        firsts[i] = mdn_load((const uintptr_t *)libc.lists[i]);
        whole = whole && walk(listing, libc.lists[i], firsts[i]);
    }
    for (size_t i = 0; i < libc.list_count; i++)
        whole &= mdn_load((const uintptr_t *)libc.lists[i]) == firsts[i];
    return whole;
}

enum mdn_listing mdn_libc_list_threads(struct mdn_array *threads, const struct mdn_array *stopped)
{
    static struct mdn_fallback unlisted = {
        .what = "listings of threads that may lack some which have ended and not been joined"};
    struct listing listing = {
        .threads = threads, .stopped = stopped, .main_id = mdn_os_process_id()};
    threads->count = 0;
    bool whole = walk_all(&listing);
    if (libc.list_count && !listing.met_other_libpthread)
        return whole ? MDN_LISTED : MDN_LISTING_UNSTEADY;
    mdn_fallback_count(&unlisted);
    enum mdn_listing tasks = libc.list_count ? mdn_os_list_tasks(threads) : MDN_LISTING_UNAVAILABLE;
    listing.has_ids_already = true;
    return tasks != MDN_LISTED || walk_all(&listing) ? tasks : MDN_LISTING_UNSTEADY;
}

/* glibc 2.34 and later publish the offsets of their structures for libthread_db. In older
   ones, and in static programs, less is known. */
#include "os/libc_threads.h"

#include <dlfcn.h>
#include <string.h>

#include "os/cpu.h"
#include "os/probe.h"
#include "os/thread.h"

/* A descriptor has the keys, the argument and the result in this much. More would reach past it,
   into whatever is mapped next. */
enum { GUESSED_DESCRIPTOR_BYTES = 2048, GUESSED_KEY_BLOCK_BYTES = 1024 };

const uint64_t mdn_libc_urgent_signals = 0;

/* How glibc describes a field. */
struct field {
    uint32_t bits, count, offset;
};

static struct {
    bool known;
    size_t descriptor_bytes, static_tls_bytes, key_block_bytes;
    struct field link, thread_id, key_blocks, tls_module;
    uintptr_t lists[2];
} libc;

static bool look_up(const char *name, void *value, size_t bytes)
{
    const void *symbol = dlsym(RTLD_DEFAULT, name);
    if (symbol)
        memcpy(value, symbol, bytes);
    return symbol != NULL;
}

static bool learn_from_symbols(void)
{
    uint32_t descriptor_bytes, key_block_bytes;
    struct field own_stacks, user_stacks;
    uintptr_t loader = (uintptr_t)dlsym(RTLD_DEFAULT, "_rtld_global");
    uintptr_t static_info = (uintptr_t)dlsym(RTLD_DEFAULT, "_dl_get_tls_static_info");
#define LOOK_UP(name, into) look_up("_thread_db_" name, &(into), sizeof(into))
    if (!loader || !static_info || !LOOK_UP("sizeof_pthread", descriptor_bytes) ||
        !LOOK_UP("sizeof_pthread_key_data_level2", key_block_bytes) ||
        !LOOK_UP("pthread_list", libc.link) || !LOOK_UP("pthread_tid", libc.thread_id) ||
        !LOOK_UP("pthread_specific", libc.key_blocks) ||
        !LOOK_UP("link_map_l_tls_modid", libc.tls_module) ||
        !LOOK_UP("rtld_global__dl_stack_used", own_stacks) ||
        !LOOK_UP("rtld_global__dl_stack_user", user_stacks)) {
        dlerror();
        return false;
    }
    size_t alignment;
    ((void (*)(size_t *, size_t *))static_info)(&libc.static_tls_bytes, &alignment);
    libc.descriptor_bytes = descriptor_bytes;
    libc.key_block_bytes = key_block_bytes;
    libc.lists[0] = loader + own_stacks.offset;
    libc.lists[1] = loader + user_stacks.offset;
    return true;
}

/* The heads of the lists, in a static program. They are null in any other. */
extern const uintptr_t _dl_stack_used[2] __attribute__((weak));
extern const uintptr_t _dl_stack_user[2] __attribute__((weak));

/* The main thread, which runs constructors, is the last of the second list. That shows where a
   descriptor has its links, and the thread's id follows them. */
static void learn_from_main_thread(void)
{
    if (!_dl_stack_used || !_dl_stack_user)
        return;
    uintptr_t node = _dl_stack_user[1], offset = node - (uintptr_t)pthread_self();
    if (offset >= GUESSED_DESCRIPTOR_BYTES ||
        *(const int *)(node + sizeof _dl_stack_user) != mdn_os_thread_id())
        return;
    libc.link.offset = (uint32_t)offset;
    libc.thread_id.offset = (uint32_t)(offset + sizeof _dl_stack_user);
    libc.lists[0] = (uintptr_t)_dl_stack_used;
    libc.lists[1] = (uintptr_t)_dl_stack_user;
}

void mdn_libc_learn(void)
{
    libc.known = learn_from_symbols();
    if (!libc.known)
        learn_from_main_thread();
}

struct mdn_libc_block mdn_libc_descriptor(uintptr_t thread_pointer)
{
    uintptr_t start = (uintptr_t)mdn_libc_pthread(thread_pointer);
    size_t bytes = libc.known ? libc.descriptor_bytes : GUESSED_DESCRIPTOR_BYTES;
    return (struct mdn_libc_block){{start, start + bytes}, libc.known};
}

struct mdn_libc_block mdn_libc_static_tls(uintptr_t thread_pointer)
{
    struct mdn_range range = {thread_pointer, thread_pointer};
    /* Where TLS lies below the thread pointer, glibc counts the descriptor in. */
    if (libc.known && MDN_TLS_BELOW_POINTER)
        range.start -= libc.static_tls_bytes - libc.descriptor_bytes;
    else if (libc.known)
        range.end += libc.static_tls_bytes;
    return (struct mdn_libc_block){range, MDN_TLS_BELOW_POINTER};
}

void mdn_libc_each_key_block(uintptr_t thread_pointer,
                             void (*visit)(struct mdn_range block, void *data), void *data)
{
    if (!libc.known) {
        mdn_libc_guess_blocks(thread_pointer, GUESSED_KEY_BLOCK_BYTES, visit, data);
        return;
    }
    const uintptr_t *blocks =
        (const uintptr_t *)(mdn_libc_pthread(thread_pointer) + libc.key_blocks.offset);
    for (size_t i = 1; i < libc.key_blocks.bits * libc.key_blocks.count / 64; i++) {
        uintptr_t block = mdn_load(&blocks[i]);
        if (block)
            visit((struct mdn_range){block, block + libc.key_block_bytes}, data);
    }
}

size_t mdn_libc_tls_module(uintptr_t link_map)
{
    return libc.known && link_map ? mdn_os_peek_word(link_map + libc.tls_module.offset) : 0;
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

/* libc adds at the front, and a node that it takes out may lead into another list. So a walk is
   whole if it comes round to the head and the first node is still the same. */
static bool walk(uintptr_t head, struct mdn_array *threads)
{
    uintptr_t first = mdn_load((const uintptr_t *)head), landmark = 0;
    size_t steps = 0;
    for (uintptr_t node = first; node != head; steps++) {
        uintptr_t descriptor = node - libc.link.offset;
        uintptr_t pointer = mdn_libc_thread_pointer(descriptor);
        struct mdn_libc_thread thread = {pointer, 0, mdn_libc_descriptor(pointer).range};
        if (!node || node == landmark)
            return false;
        if (!(steps & (steps + 1)))
            landmark = node;
        mdn_os_peek(&thread.thread_id, descriptor + libc.thread_id.offset, sizeof thread.thread_id);
        thread.thread_id = thread.thread_id < 0 ? 0 : thread.thread_id;
        if (!mdn_array_push(threads, &thread, sizeof thread))
            return false;
        node = mdn_os_peek_word(node);
    }
    return mdn_load((const uintptr_t *)head) == first;
}

enum mdn_listing mdn_libc_list_threads(struct mdn_array *threads)
{
    threads->count = 0;
    if (!libc.lists[1])
        return MDN_LISTING_UNAVAILABLE;
    uintptr_t first = mdn_load((const uintptr_t *)libc.lists[0]);
    bool whole = walk(libc.lists[0], threads) && walk(libc.lists[1], threads) &&
                 mdn_load((const uintptr_t *)libc.lists[0]) == first;
    return whole ? MDN_LISTED : MDN_LISTING_UNSTEADY;
}

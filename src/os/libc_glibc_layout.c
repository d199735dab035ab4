/* Learning the layout of glibc's threads.

   glibc 2.34 and later export it, for libthread_db. Older ones have it only in a symbol table that
   is not loaded, and static programs have no symbols to look up. There we rely on the order of a
   few fields, which is the same from 2.17 to 2.43, and check it against the calling thread. */
#include "os/libc_glibc.h"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <string.h>

#include "os/libc_version.h"
#include "os/probe.h"
#include "os/symbols.h"
#include "os/thread.h"

/* How glibc describes a field. */
struct field {
    uint32_t bits, count, offset;
};

typedef const void *finder(const char *name);

static const void *ask_loader(const char *name)
{
    return dlsym(RTLD_DEFAULT, name);
}

/* Only for a name that libc or the loader has, so that the search ends before any object that
   could be unloaded. */
static const void *search_objects(const char *name)
{
    struct mdn_name hashed = mdn_name_of(name);
    MDN_EACH_IMAGE (image, mdn_os_program_object()) {
        size_t index = mdn_image_find(&image, hashed, 0);
        if (index)
            return (const void *)(image.map->l_addr + image.symbols[index].st_value);
    }
    return NULL;
}

static bool look_up(finder *find, const char *name, void *value, size_t bytes)
{
    const void *symbol = find(name);
    if (symbol)
        memcpy(value, symbol, bytes);
    return symbol != NULL;
}

static bool read_exported_layout(struct mdn_glibc_layout *layout, finder *find)
{
    uint32_t descriptor_bytes, key_block_bytes;
    struct field link, thread_id, key_blocks, tls_module, own_stacks, user_stacks;
    uintptr_t loader = (uintptr_t)find("_rtld_global");
#define LOOK_UP(name, into) look_up(find, "_thread_db_" name, &(into), sizeof(into))
    if (!loader || !LOOK_UP("sizeof_pthread", descriptor_bytes) ||
        !LOOK_UP("sizeof_pthread_key_data_level2", key_block_bytes) ||
        !LOOK_UP("pthread_list", link) || !LOOK_UP("pthread_tid", thread_id) ||
        !LOOK_UP("pthread_specific", key_blocks) || !LOOK_UP("link_map_l_tls_modid", tls_module) ||
        !LOOK_UP("rtld_global__dl_stack_used", own_stacks) ||
        !LOOK_UP("rtld_global__dl_stack_user", user_stacks))
        return false;
    *layout = (struct mdn_glibc_layout){
        .descriptor_bytes = descriptor_bytes,
        .key_block_bytes = key_block_bytes,
        .key_block_count = key_blocks.bits * key_blocks.count / 64,
        .link = link.offset,
        .thread_id = thread_id.offset,
        .key_blocks = key_blocks.offset,
        .tls_module = tls_module.offset,
        .lists = {loader + own_stacks.offset, loader + user_stacks.offset},
        .list_count = 2};
    return true;
}

struct list_node {
    uintptr_t next, previous;
};

/* The middle of a descriptor. The first of `key_blocks` points back at `first_keys`. */
struct middle {
    struct list_node link;
    int thread_id;
    uintptr_t robust_mutexes_and_cleanup[6];
    int flags;
    uintptr_t first_keys[64], key_blocks[32];
};

bool mdn_glibc_is_descriptor_link(uintptr_t address)
{
    return mdn_os_peek_word(address + offsetof(struct middle, key_blocks)) ==
           address + offsetof(struct middle, first_keys);
}

static bool search_own_descriptor(struct mdn_glibc_layout *layout)
{
    for (size_t at = sizeof(uintptr_t);
         at + sizeof(struct middle) <= MDN_GLIBC_LEAST_DESCRIPTOR_BYTES; at += sizeof(uintptr_t)) {
        const struct middle *middle = (const struct middle *)(pthread_self() + at);
        if (middle->key_blocks[0] != (uintptr_t)middle->first_keys ||
            middle->thread_id != mdn_os_thread_id())
            continue;
        layout->link = at;
        layout->thread_id = at + offsetof(struct middle, thread_id);
        layout->key_blocks = at + offsetof(struct middle, key_blocks);
        layout->key_block_bytes = sizeof middle->first_keys;
        layout->key_block_count = MDN_COUNT(middle->key_blocks);
        return true;
    }
    return false;
}

/* The heads of the lists, in a static program since 2.33. They are null in any other. */
extern const struct list_node _dl_stack_used __attribute__((weak));
extern const struct list_node _dl_stack_user __attribute__((weak));

static bool take_linked_lists(struct mdn_glibc_layout *layout)
{
    if (!&_dl_stack_used || !&_dl_stack_user)
        return false;
    layout->lists[layout->list_count++] = (uintptr_t)&_dl_stack_used;
    layout->lists[layout->list_count++] = (uintptr_t)&_dl_stack_user;
    return true;
}

/* An empty list points to itself. Otherwise the first descriptor points back. */
static bool is_list_head(const struct list_node *head)
{
    uintptr_t first = mdn_load(&head->next), last = mdn_load(&head->previous);
    if (first == (uintptr_t)head)
        return last == first;
    return first && last && (first | last) % sizeof *head == 0 &&
           mdn_glibc_is_descriptor_link(first) &&
           mdn_os_peek_word(first + offsetof(struct list_node, previous)) == (uintptr_t)head;
}

struct head_search {
    uintptr_t landmark; /* any address in the object to be searched */
    uintptr_t heads[MDN_GLIBC_MOST_LISTS];
    size_t count; /* goes on rising when `heads` is full */
};

static struct mdn_range loaded_range(const struct dl_phdr_info *object, size_t index)
{
    const ElfW(Phdr) *header = &object->dlpi_phdr[index];
    uintptr_t start = object->dlpi_addr + header->p_vaddr;
    return (struct mdn_range){start, header->p_type == PT_LOAD ? start + header->p_memsz : start};
}

static void search_segment(struct mdn_range data, struct head_search *search)
{
    for (uintptr_t at = mdn_align_up(data.start, sizeof at);
         at + sizeof(struct list_node) <= data.end; at += sizeof at)
        if (is_list_head((const struct list_node *)at) && search->count++ < MDN_GLIBC_MOST_LISTS)
            search->heads[search->count - 1] = at;
}

static int search_object(struct dl_phdr_info *object, size_t object_bytes, void *data)
{
    (void)object_bytes;
    struct head_search *search = data;
    bool is_wanted = false;
    for (size_t i = 0; i < object->dlpi_phnum; i++)
        is_wanted |= mdn_range_holds(loaded_range(object, i), search->landmark);
    for (size_t i = 0; is_wanted && i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_flags & PF_W)
            search_segment(loaded_range(object, i), search);
    return is_wanted;
}

/* libpthread has three lists of descriptors and no other list: for its own stacks, for the
   program's, and for stacks that wait to be used again. In 2.33 the loader has the first two. */
static void search_for_lists(struct mdn_glibc_layout *layout)
{
    static const char landmarks[][24] = {"__pthread_get_minstack", "_rtld_global"};
    /* A list is not recognised while another thread is half way through changing it. */
    enum { MOST_TRIES = 100 };
    for (int tries = 0; tries < MOST_TRIES; tries++, mdn_os_yield()) {
        struct head_search search = {0};
        for (size_t i = 0; i < MDN_COUNT(landmarks) && search.count < MDN_GLIBC_MOST_LISTS; i++) {
            if (!(search.landmark = (uintptr_t)dlsym(RTLD_DEFAULT, landmarks[i])))
                return;
            dl_iterate_phdr(search_object, &search);
        }
        if (search.count == MDN_GLIBC_MOST_LISTS) {
            memcpy(layout->lists, search.heads, sizeof search.heads);
            layout->list_count = search.count;
            layout->flags = layout->link + offsetof(struct middle, flags);
            return;
        }
    }
}

/* dlinfo only reads the field. So it gives the offset, from a map whose words hold their own. */
static size_t find_tls_module_offset(void)
{
    size_t map[256], offset = 0;
    for (size_t i = 0; i < MDN_COUNT(map); i++)
        map[i] = i * sizeof *map;
    int (*get_info)(void *, int, void *) =
        (int (*)(void *, int, void *))(uintptr_t)dlsym(RTLD_DEFAULT, "dlinfo");
    return get_info && get_info(map, RTLD_DI_TLS_MODID, &offset) == 0 ? offset : 0;
}

static size_t find_static_tls_bytes(finder *find)
{
    size_t bytes = 0, alignment;
    void (*get_info)(size_t *, size_t *) =
        (void (*)(size_t *, size_t *))(uintptr_t)find("_dl_get_tls_static_info");
    if (get_info)
        get_info(&bytes, &alignment);
    return bytes;
}

static struct mdn_range find_loader_globals(void)
{
    void *start = dlsym(RTLD_DEFAULT, "_rtld_global");
    const ElfW(Sym) *symbol = NULL;
    if (!start || !dladdr1(start, &(Dl_info){0}, (void **)&symbol, RTLD_DL_SYMENT) || !symbol)
        return (struct mdn_range){0, 0};
    return (struct mdn_range){(uintptr_t)start, (uintptr_t)start + symbol->st_size};
}

void mdn_glibc_learn(struct mdn_glibc_layout *layout)
{
    if (mdn_libc_is_glibc_before(34) || !read_exported_layout(layout, ask_loader)) {
        if (search_own_descriptor(layout) && !take_linked_lists(layout))
            search_for_lists(layout);
        layout->tls_module = find_tls_module_offset();
        dlerror();
    }
    if (mdn_libc_is_glibc_before(35))
        layout->loader_globals = find_loader_globals();
    layout->static_tls_bytes = find_static_tls_bytes(ask_loader);
    if (!layout->static_tls_bytes)
        dlerror();
}

void mdn_glibc_learn_without_loader(struct mdn_glibc_layout *layout)
{
    if (mdn_libc_is_glibc_before(34) || !read_exported_layout(layout, search_objects))
        search_own_descriptor(layout);
    layout->static_tls_bytes = find_static_tls_bytes(search_objects);
}

#include "stack/modules.h"

#include <gnu/libc-version.h>
#include <limits.h>
#include <string.h>

#include "os/code.h"
#include "os/sections.h"
#include "stack/store.h"

enum { MOST_MODULES = (1 << (64 - MDN_FRAME_OFFSET_BITS)) - 1, BUILD_ID_TEXT_BYTES = 129 };

/* While `loaded` is set, the other fields do not change. */
struct module {
    struct mdn_module name;
    bool loaded;
    struct mdn_range code, data;
    uintptr_t bias;
    const uint8_t *frame_index;
    bool has_sought_debug_frame; /* these two are under the lock, and last for good */
    struct mdn_array debug_frame;
};

struct mdn_range mdn_stack_loader;
void (*mdn_stack_on_module)(const char *path);
static struct mdn_directory modules;

static uint32_t loaded_at(uintptr_t address)
{
    for (uint32_t number = mdn_stack_module_count(); number; number--) {
        const struct module *module = mdn_directory_at(&modules, number);
        if (mdn_load_acquire(&module->loaded) &&
            (mdn_range_holds(module->code, address) || mdn_range_holds(module->data, address)))
            return number;
    }
    return 0;
}

static const char *keep(const char *text)
{
    char *copy = mdn_store_alloc(strlen(text) + 1);
    return copy ? memcpy(copy, text, strlen(text)) : NULL;
}

static uint32_t number_for(const char *path, const char *build_id)
{
    for (uint32_t number = modules.count; number; number--) {
        const struct module *module = mdn_directory_at(&modules, number);
        if (!module->loaded && strcmp(module->name.path, path) == 0 &&
            strcmp(module->name.build_id, build_id) == 0)
            return number;
    }
    struct module *module = modules.count < MOST_MODULES ? mdn_store_alloc(sizeof *module) : NULL;
    if (!module || !(module->name.path = keep(path)) || !(module->name.build_id = keep(build_id)))
        return 0;
    return mdn_directory_add(&modules, module);
}

/* Locked. */
static uint32_t add(const struct mdn_code_object *object)
{
    static char path[PATH_MAX], build_id[BUILD_ID_TEXT_BYTES]; /* the stack may be a small one */
    mdn_code_path(object, path, sizeof path);
    mdn_code_build_id(object, build_id, sizeof build_id);
    uint32_t number = number_for(path, build_id);
    if (number) {
        struct module *module = mdn_directory_at(&modules, number);
        module->code = mdn_code_extent(object);
        module->data = mdn_code_data_extent(object);
        module->bias = object->bias;
        module->frame_index = mdn_code_frame_index(object);
        mdn_store_release(&module->loaded, true);
    }
    void (*on_module)(const char *path) = mdn_load_acquire(&mdn_stack_on_module);
    if (on_module)
        on_module(object->name);
    return number;
}

static uint32_t add_module_at(uintptr_t address)
{
    struct mdn_code_object object;
    if (!mdn_os_find_code(address, &object))
        return 0;
    if (!mdn_load(&mdn_stack_loader.end)) {
        struct mdn_range loader = mdn_os_loader_extent();
        mdn_store(&mdn_stack_loader.start, loader.start);
        mdn_store(&mdn_stack_loader.end, loader.end);
    }
    if (!mdn_store_lock())
        return 0;
    uint32_t number = loaded_at(mdn_code_extent(&object).start);
    number = number ? number : loaded_at(mdn_code_data_extent(&object).start);
    number = number ? number : add(&object);
    mdn_store_unlock();
    return number;
}

struct mdn_code_place mdn_modules_place(uintptr_t address)
{
    uint64_t number = loaded_at(address);
    if (!number && !(number = add_module_at(address)))
        return (struct mdn_code_place){{mdn_frame_offset((mdn_frame){address})}, false, NULL};
    const struct module *module = mdn_directory_at(&modules, (uint32_t)number);
    return (struct mdn_code_place){{number << MDN_FRAME_OFFSET_BITS | (address - module->bias)},
                                   mdn_range_holds(module->code, address),
                                   module->frame_index};
}

struct mdn_range mdn_modules_debug_frame(uint32_t number)
{
    struct module *module = mdn_directory_at(&modules, number);
    if (!mdn_store_lock())
        return (struct mdn_range){0, 0};
    if (!module->has_sought_debug_frame)
        mdn_os_read_section(module->name.path, ".debug_frame", &module->debug_frame);
    module->has_sought_debug_frame = true;
    mdn_store_unlock();
    uintptr_t start = (uintptr_t)module->debug_frame.items;
    return (struct mdn_range){start, start + module->debug_frame.count};
}

bool mdn_modules_take_unloaded(struct mdn_range *extent)
{
    for (uint32_t number = mdn_stack_module_count(); number; number--) {
        struct module *module = mdn_directory_at(&modules, number);
        if (!mdn_load_acquire(&module->loaded) ||
            mdn_os_code_is_loaded(mdn_max(module->code.start, module->data.start)))
            continue;
        *extent = module->code;
        mdn_store_release(&module->loaded, false);
        return true;
    }
    return false;
}

struct mdn_module mdn_stack_module(uint32_t module)
{
    if (!module || module > mdn_stack_module_count())
        return (struct mdn_module){"", ""};
    return ((const struct module *)mdn_directory_at(&modules, module))->name;
}

uint32_t mdn_stack_module_count(void)
{
    return mdn_load_acquire(&modules.count);
}

uint32_t mdn_stack_loader_module(void)
{
    return loaded_at(mdn_load(&mdn_stack_loader.start));
}

uint32_t mdn_stack_libc_module(void)
{
    /* Nobody replaces this function, or takes its address and so moves that into the program. */
    return loaded_at((uintptr_t)gnu_get_libc_release);
}

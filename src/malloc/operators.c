/* A program that starts with no C++ in it has no operators in its global scope, so each plugin gets
   the ones that it brings: a shared runtime's, a static runtime's, or replacements. Ours would come
   before them all. That is right only for as long as every plugin brings the same shared runtime.
   When one brings anything else, our names are withdrawn, and the loader binds as it would have. */
#include "malloc/operators.h"

#include <string.h>

#include "malloc/neighbours.h"

#define OPERATOR_NAME(symbol) #symbol,
static const char operator_names[][40] = {MDN_OPERATORS(OPERATOR_NAME)};

/* The first forms of each family. The standard defines the rest in terms of these. */
enum { BASIC_FORMS = 4, FAMILY_FORMS = MDN_OPERATOR_COUNT / 2 };

enum runtime { NO_RUNTIME, LIBSTDCXX, LIBCXX };

bool mdn_operators_known_ours;

static struct mdn_name basic_names[2 * BASIC_FORMS];
static uintptr_t next_forms[MDN_OPERATOR_COUNT]; /* only if they are not ours */
static bool has_global_operators;                /* other than ours, at start-up */

/* Under the lock on the list of objects. */
static enum runtime plugins_runtime;
static bool are_withdrawn, are_needed;

static enum runtime runtime_of(const struct mdn_image *image)
{
    if (mdn_image_is(image, "libstdc++.so."))
        return LIBSTDCXX;
    return mdn_image_is(image, "libc++.so.") || mdn_image_is(image, "libc++abi.so.") ? LIBCXX
                                                                                     : NO_RUNTIME;
}

/* A bit for each basic form that it defines. Another copy of ours does not count. */
static unsigned basic_forms_of(const struct mdn_image *image)
{
    unsigned forms = 0;
    for (size_t i = 0; i < MDN_COUNT(basic_names) && !mdn_is_midden(image); i++)
        forms |= (unsigned)(mdn_image_find(image, basic_names[i], 0) != 0) << i;
    return forms;
}

static uintptr_t find_next(const char *name)
{
    const struct link_map *own = mdn_neighbours()->self.map;
    MDN_EACH_IMAGE (image, own ? own->l_next : NULL) {
        uintptr_t function = mdn_is_midden(&image) ? 0 : mdn_image_function(&image, name);
        if (function)
            return function;
    }
    return 0;
}

void mdn_operators_start(void)
{
    enum { ALL_FORMS = (1 << MDN_COUNT(basic_names)) - 1 };
    static bool has_begun;
    const struct mdn_neighbours *neighbours = mdn_neighbours();
    if (mdn_load(&has_begun) || !mdn_load_acquire(&neighbours->is_complete))
        return;
    mdn_store(&has_begun, true);
    for (size_t i = 0; i < MDN_COUNT(basic_names); i++)
        basic_names[i] =
            mdn_name_of(operator_names[i / BASIC_FORMS * FAMILY_FORMS + i % BASIC_FORMS]);
    bool are_ours = !neighbours->is_overridden, is_ahead = true;
    unsigned found = 0;
    for (struct link_map *map = mdn_os_program_object(); map && found != ALL_FORMS;
         map = map->l_next) {
        is_ahead &= map != neighbours->self.map;
        if (map == neighbours->self.map || map == neighbours->libc.map)
            continue;
        struct mdn_image image = mdn_image_of(map);
        unsigned forms = basic_forms_of(&image) & ~found;
        if (forms && (is_ahead || !(runtime_of(&image) || mdn_image_function(&image, "malloc"))))
            are_ours = false;
        found |= forms;
    }
    has_global_operators = found;
    for (size_t form = 0; form < MDN_OPERATOR_COUNT && !are_ours; form++)
        next_forms[form] = find_next(operator_names[form]);
    mdn_store_release(&mdn_operators_known_ours, are_ours);
}

bool mdn_operators_are_ours(void)
{
    mdn_operators_start();
    return mdn_load_acquire(&mdn_operators_known_ours);
}

struct lookup {
    const char *name;
    uintptr_t function;
};

static void look_up_next(uint64_t loads, void *data)
{
    (void)loads;
    struct lookup *lookup = data;
    lookup->function = find_next(lookup->name);
}

/* A definition in a plugin may be unloaded by dlclose, so it is looked up each time. */
uintptr_t mdn_operator_next(enum mdn_operator form)
{
    struct lookup lookup = {operator_names[form], next_forms[form]};
    if (!lookup.function)
        mdn_os_with_objects_held(look_up_next, &lookup);
    return lookup.function;
}

/* A plugin may export parts of a static runtime, which has a new-handler of its own. */
static void look_up_in_runtime(uint64_t loads, void *data)
{
    (void)loads;
    struct lookup *lookup = data;
    MDN_EACH_IMAGE (image, mdn_os_program_object())
        if (runtime_of(&image) && (lookup->function = mdn_image_function(&image, lookup->name)))
            return;
    lookup->function = mdn_os_find_function(mdn_os_program_object(), lookup->name);
}

uintptr_t mdn_operators_runtime_symbol(const char *name)
{
    struct lookup lookup = {name, 0};
    mdn_os_with_objects_held(look_up_in_runtime, &lookup);
    return lookup.function;
}

bool mdn_is_operator_name(const char *name)
{
    for (size_t form = 0; form < MDN_OPERATOR_COUNT && name[0] == '_'; form++)
        if (!strcmp(name, operator_names[form]))
            return true;
    return false;
}

static void set_withdrawn(bool withdrawn)
{
    const struct mdn_image *self = &mdn_neighbours()->self;
    struct mdn_shadow *shadow = withdrawn == are_withdrawn ? NULL : mdn_shadow_of(self);
    if (!shadow)
        return;
    for (size_t form = 0; form < MDN_OPERATOR_COUNT; form++)
        mdn_shadow_define(shadow, operator_names[form],
                          withdrawn ? 0 : mdn_image_function(self, operator_names[form]));
    are_withdrawn = withdrawn;
}

/* An object that was linked against this library may have no other operators to bind to. */
static bool needs_ours(const struct mdn_image *image)
{
    return mdn_image_needs(image, "libmidden-malloc.") || mdn_image_needs(image, "libmidden-safe.");
}

void mdn_operators_prepare_for_plugins(bool (*listen)(void))
{
    mdn_operators_start();
    MDN_EACH_IMAGE (image, mdn_os_program_object())
        are_needed |= needs_ours(&image);
    if (are_needed || (has_global_operators && mdn_operators_are_ours()))
        return;
    /* Where they only pass calls on, they are of no use to a plugin. */
    if (!listen() || !mdn_operators_are_ours())
        set_withdrawn(true);
}

void mdn_operators_notice_loads(struct link_map *first_new)
{
    bool brings_others = false;
    MDN_EACH_IMAGE (image, first_new) {
        are_needed |= needs_ours(&image);
        if (has_global_operators || !basic_forms_of(&image))
            continue;
        enum runtime runtime = runtime_of(&image);
        plugins_runtime = plugins_runtime ? plugins_runtime : runtime;
        brings_others |= !runtime || runtime != plugins_runtime;
    }
    set_withdrawn(!are_needed && (are_withdrawn || brings_others));
}

struct references {
    bool any, any_bypasses;
};

static void note_reference(const char *name, uintptr_t *slot, void *data)
{
    struct references *references = data;
    if (strncmp(name, "_Z", 2) != 0 || !strchr("nd", name[2]) || !mdn_is_operator_name(name))
        return;
    references->any = true;
    /* A lazy GOT entry that is not yet bound points into the PLT, not at a function. */
    uintptr_t function;
    memcpy(&function, slot, sizeof function);
    MDN_EACH_IMAGE (image, mdn_os_program_object())
        references->any_bypasses |=
            !mdn_is_midden(&image) && function == mdn_image_function(&image, name);
}

/* A static runtime may export nothing, and be stripped. But its operator new throws, so the name of
   that exception's type is among its constants. In the table of symbols it would follow "_ZTI". */
static bool has_static_runtime(const struct mdn_image *image)
{
    static const char type_name[] = "St9bad_alloc";
    struct mdn_headers headers = mdn_image_headers(image);
    for (size_t i = 0; i < headers.count; i++) {
        const ElfW(Phdr) *header = &headers.items[i];
        if (header->p_type != PT_LOAD || (header->p_flags & (PF_R | PF_W)) != PF_R)
            continue;
        const char *start = (const char *)(image->map->l_addr + header->p_vaddr);
        const char *end = start + header->p_filesz;
        for (const char *at = start;
             (at = memmem(at, (size_t)(end - at), type_name, sizeof type_name)); at++)
            if (at - start < 4 || memcmp(at - 4, "_ZT", 3) != 0)
                return true;
    }
    return false;
}

static void look_for_bypass(uint64_t loads, void *is_bypassed)
{
    static uint64_t loads_searched;
    bool found = are_withdrawn;
    MDN_EACH_IMAGE (image, mdn_os_program_object()) {
        struct references references = {0};
        mdn_image_each_reference(&image, note_reference, &references);
        found |= references.any_bypasses ||
                 (loads != loads_searched && !references.any && !runtime_of(&image) &&
                  !mdn_is_midden(&image) && has_static_runtime(&image));
    }
    loads_searched = loads;
    if (found)
        mdn_store((bool *)is_bypassed, true);
}

bool mdn_operators_are_bypassed(void)
{
    static bool is_bypassed;
    if (!mdn_load(&is_bypassed))
        mdn_os_with_objects_held(look_for_bypass, &is_bypassed);
    return mdn_load(&is_bypassed);
}

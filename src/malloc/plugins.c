/* dlopen, dlmopen, dlsym and dlvsym: the ways in which a program can reach libc's functions behind
   ours. Each first makes libc's symbols lead to us, and then passes on with the program's return
   address. That covers whatever the loader looks up from then on: in constructors, lazily, or for
   a plugin's plugins.

   Some decisions must wait until an object is mapped, and be made before it is relocated. The
   loader calls malloc in between, for the list of dependencies at the least, so we listen there. */
#include <dlfcn.h>
#include <string.h>

#include "malloc/namespaces.h"
#include "malloc/neighbours.h"
#include "malloc/operators.h"
#include "os/fallback.h"
#include "os/forwarder.h"
#include "os/print.h"

/* The bounds of this library's code. */
extern MDN_HIDDEN const char __ehdr_start[], _etext[];

static uintptr_t loader_malloc; /* what the loader called before we listened */
static uint64_t loads_seen;

/* For the forwarders. */
MDN_HIDDEN void *mdn_loader_malloc(size_t size);
MDN_HIDDEN uintptr_t mdn_before_loader_malloc(void);
MDN_HIDDEN uintptr_t mdn_before_dlopen(void);
MDN_HIDDEN uintptr_t mdn_before_dlmopen(void);
MDN_HIDDEN uintptr_t mdn_before_dlsym(void *handle, const char *name, void *unused,
                                      const char *caller);
MDN_HIDDEN uintptr_t mdn_before_dlvsym(void *handle, const char *name);

MDN_FORWARDER(mdn_loader_malloc, mdn_before_loader_malloc);
MDN_FORWARDER(dlopen, mdn_before_dlopen);
MDN_FORWARDER(dlmopen, mdn_before_dlmopen);
MDN_FORWARDER(dlsym, mdn_before_dlsym);
MDN_FORWARDER(dlvsym, mdn_before_dlvsym);

static uintptr_t next_function(const char *name)
{
    uintptr_t function = 0;
    mdn_os_find_next(name, 0, 1, &function);
    return function;
}

static uintptr_t next_once(uintptr_t *known, const char *name)
{
    if (mdn_unlikely(!mdn_load(known)))
        mdn_store(known, next_function(name));
    if (!mdn_load(known))
        mdn_fatal("cannot find libc's %s", name);
    return mdn_load(known);
}

static bool is_wrapped_before_libc(const char *name)
{
    const struct mdn_neighbours *neighbours = mdn_neighbours();
    for (struct link_map *map = neighbours->self.map->l_next; map != neighbours->libc.map;
         map = map->l_next) {
        struct mdn_image image = mdn_image_of(map);
        if (!mdn_is_midden(&image) && mdn_image_function(&image, name))
            return true;
    }
    return false;
}

/* Our other functions pass their calls on. If a library lies between us and libc, and passes them
   on in turn, libc's name must not lead it back to us. For a library of Midden's,
   mdn_before_dlsym sees to that. */
static void define_in_libc(const char *name, uintptr_t function, void *shadow)
{
    const struct mdn_neighbours *neighbours = mdn_neighbours();
    if (mdn_is_malloc_name(name) ? !neighbours->is_libc_hooked : !is_wrapped_before_libc(name))
        mdn_shadow_define(shadow, name, function);
}

static void notice_loads(uint64_t loads, void *unused)
{
    (void)unused;
    if (loads == loads_seen)
        return;
    struct link_map *first_new = mdn_os_program_object();
    while (first_new->l_next)
        first_new = first_new->l_next;
    for (uint64_t count = 1; count < loads - loads_seen && first_new->l_prev; count++)
        first_new = first_new->l_prev;
    loads_seen = loads;
    mdn_operators_notice_loads(first_new);
    mdn_namespaces_notice_loads();
}

/* It also allocates thread-local storage, where no lock of its own may be waited for. */
uintptr_t mdn_before_loader_malloc(void)
{
    bool is_loading = false;
    const struct r_debug *space;
    for (size_t index = 0; !is_loading && (space = mdn_os_namespace(index)); index++)
        is_loading = mdn_load(&space->r_state) == RT_ADD;
    if (is_loading)
        mdn_os_with_objects_held(notice_loads, NULL);
    return loader_malloc;
}

static bool listen_to_loader(void)
{
    static bool is_listening;
    if (!loader_malloc) {
        loader_malloc = mdn_os_find_function(mdn_os_program_object(), "malloc");
        is_listening = mdn_os_rebind_loader(loader_malloc, (uintptr_t)mdn_loader_malloc);
    }
    return is_listening;
}

/* Each level includes those before it. */
enum readiness { FOR_NOTHING, FOR_LOOKUPS, FOR_PLUGINS, FOR_NAMESPACES };

static enum readiness readiness;

static void prepare_held(uint64_t loads, void *data)
{
    static struct mdn_fallback unheard = {.what = "failures to follow the loader"};
    enum readiness wanted = *(const enum readiness *)data;
    struct mdn_shadow *libc = readiness ? NULL : mdn_shadow_of(&mdn_neighbours()->libc);
    if (libc)
        mdn_each_own_function(define_in_libc, libc);
    if (readiness < FOR_PLUGINS && wanted >= FOR_PLUGINS) {
        loads_seen = loads;
        mdn_operators_prepare_for_plugins(listen_to_loader);
    }
    if (wanted == FOR_NAMESPACES && !listen_to_loader())
        mdn_fallback_count(&unheard);
    if (readiness < wanted)
        mdn_store_release(&readiness, wanted);
}

static void prepare(enum readiness wanted)
{
    if (mdn_load_acquire(&readiness) < wanted && mdn_neighbours()->leads)
        mdn_os_with_objects_held(prepare_held, &wanted);
}

/* A sanitizer that defines malloc looks for the next one before it can bear any call into libc. It
   finds ours in any case. */
static void prepare_to_look_up(void *handle, const char *name)
{
    if (handle == RTLD_DEFAULT || mdn_load_acquire(&readiness) >= FOR_LOOKUPS ||
        (handle == RTLD_NEXT && mdn_neighbours()->is_overridden))
        return;
    if (mdn_is_malloc_name(name))
        prepare(FOR_LOOKUPS);
}

uintptr_t mdn_before_dlopen(void)
{
    static uintptr_t next;
    prepare(FOR_PLUGINS);
    return next_once(&next, "dlopen");
}

uintptr_t mdn_before_dlmopen(void)
{
    static uintptr_t next;
    prepare(FOR_NAMESPACES);
    return next_once(&next, "dlmopen");
}

/* The library of Midden's before libc that holds this code, or NULL. Each is linked at address 0,
   with its dynamic section after its code. */
static struct link_map *midden_at(const void *code)
{
    const struct mdn_neighbours *neighbours = mdn_neighbours();
    for (struct link_map *map = neighbours->self.map; map != neighbours->libc.map;
         map = map->l_next) {
        if (!mdn_range_holds((struct mdn_range){map->l_addr, (uintptr_t)map->l_ld},
                             (uintptr_t)code))
            continue;
        struct mdn_image image = mdn_image_of(map);
        return mdn_is_midden(&image) ? map : NULL;
    }
    return NULL;
}

static void *find_next_as_linked(void *handle, const char *name)
{
    (void)handle;
    return (void *)mdn_os_find_function(midden_at(__builtin_return_address(0))->l_next, name);
}

uintptr_t mdn_before_dlsym(void *handle, const char *name, void *unused, const char *caller)
{
    static uintptr_t next;
    (void)unused;
    /* By now the loader would say that the function behind ours is ours. */
    if (handle == RTLD_NEXT && mdn_load_acquire(&readiness) >= FOR_LOOKUPS && midden_at(caller))
        return (uintptr_t)find_next_as_linked;
    if (caller < __ehdr_start || caller >= _etext)
        prepare_to_look_up(handle, name);
    return next_once(&next, "dlsym");
}

uintptr_t mdn_before_dlvsym(void *handle, const char *name)
{
    static uintptr_t next;
    prepare_to_look_up(handle, name);
    return next_once(&next, "dlvsym");
}

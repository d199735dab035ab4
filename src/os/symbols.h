/* The dynamic symbols of loaded objects, read from their own ELF tables.

   dlsym takes the lock that dlopen holds while constructors run, allocates when it fails, and
   changes dlerror. This does none of those, and calls nothing that a sanitizer intercepts. It
   always sees the symbols as they were linked, whatever rebind.h has done since.

   The objects that were loaded at start-up never go away, and are listed in the order in which
   symbols are looked up. To go beyond them, be in a constructor or in mdn_os_with_objects_held. */
#ifndef MDN_OS_SYMBOLS_H
#define MDN_OS_SYMBOLS_H

#include <link.h>

#include "os/base.h"

struct mdn_image {
    struct link_map *map; /* NULL for no object */
    const char *soname;   /* empty if it has none */
    const char *strings;
    const ElfW(Sym) * symbols;
    const uint32_t *gnu_hash, *sysv_hash;
    const uint16_t *versions;
};

/* Visits the object `first` and those after it. */
#define MDN_EACH_IMAGE(image, first)                                                               \
    for (struct mdn_image image = mdn_image_of(first); (image).map;                                \
         (image) = mdn_image_of((image).map->l_next))

struct mdn_image mdn_image_of(struct link_map *map);

/* Whether its soname begins so. */
bool mdn_image_is(const struct mdn_image *image, const char *prefix);

/* Whether it is linked with a library whose name begins so. */
bool mdn_image_needs(const struct mdn_image *image, const char *prefix);

struct mdn_name {
    const char *text;
    uint32_t hash;
};

struct mdn_name mdn_name_of(const char *text);

/* The index of the next symbol after `after` that defines a name, or 0. Each version of a name has
   a symbol of its own. Begin with 0. */
size_t mdn_image_find(const struct mdn_image *image, struct mdn_name name, size_t after);

size_t mdn_image_symbol_count(const struct mdn_image *image);

/* The default version of a function that it defines, or 0. */
uintptr_t mdn_image_function(const struct mdn_image *image, const char *name);

/* The same, from `first` or the nearest object after it that has one. */
uintptr_t mdn_os_find_function(struct link_map *first, const char *name);

/* What dlsym(RTLD_NEXT) would give for each of `count` names, which are `name_bytes` apart; or 0.
   An object that was loaded after libc gets libc's. `functions` must begin as zeros. */
void mdn_os_find_next(const char *names, size_t name_bytes, size_t count, uintptr_t *functions);

/* Visits each relocation that names a symbol: `slot` is where the loader puts its address. */
void mdn_image_each_reference(const struct mdn_image *image,
                              void (*visit)(const char *name, uintptr_t *slot, void *data),
                              void *data);

/* Its ELF program headers. Only for our own namespace. It takes the lock on the list of objects. */
struct mdn_headers {
    const ElfW(Phdr) * items;
    size_t count;
};

struct mdn_headers mdn_image_headers(const struct mdn_image *image);

struct link_map *mdn_os_program_object(void);

/* The object that holds this code. NULL in a namespace that is not listed. */
struct link_map *mdn_os_own_object(void);

/* False if dlmopen has loaded this code, with a libc of its own. */
bool mdn_os_is_in_program_namespace(void);

/* glibc's limit. Namespace 0 is the program's, and dlmopen makes the others. */
enum { MDN_MOST_NAMESPACES = 16 };

/* NULL past the last. Before glibc 2.35, only the program's is listed. */
const struct r_debug *mdn_os_namespace(size_t index);

/* Calls a function under the loader's lock on its lists. That lock is recursive, and is not held
   while constructors run. `loads` counts the objects that have ever been loaded. */
void mdn_os_with_objects_held(void (*function)(uint64_t loads, void *data), void *data);

#endif

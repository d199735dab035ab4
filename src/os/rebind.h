/* Changing what the dynamic loader binds a name to. Only data is written, and nothing is made
   executable, so this works under MemoryDenyWriteExecute and SELinux. Callers are in a constructor,
   or in mdn_os_with_objects_held. */
#ifndef MDN_OS_REBIND_H
#define MDN_OS_REBIND_H

#include "os/symbols.h"

/* A writable copy of an object's symbol table, which the loader reads in place of the real one.
   The real one often shares its pages with code. Zero is unused. */
struct mdn_shadow {
    struct mdn_image image;
    ElfW(Sym) * symbols;
    size_t count;
    ElfW(Dyn) entry;
};

/* The shadow must outlive the object, and may then be used for another. False without memory, or
   with a loader that is not glibc's. */
bool mdn_shadow_attach(struct mdn_shadow *shadow, const struct mdn_image *image);

/* Whether it is attached to this object, and not to an earlier one at the same address. */
bool mdn_shadow_is_attached(const struct mdn_shadow *shadow, const struct mdn_image *image);

/* Later lookups that find the name in this object, in any version, give `function`. If that is 0,
   they do not find it here. */
void mdn_shadow_define(struct mdn_shadow *shadow, const char *name, uintptr_t function);

/* Stores into a word of an object's data, even one that RELRO has made read-only since. */
bool mdn_image_store(const struct mdn_image *image, uintptr_t *slot, uintptr_t value);

/* Makes the loader call `replacement` wherever it has called `function`. */
bool mdn_os_rebind_loader(uintptr_t function, uintptr_t replacement);

#endif

/* The other allocators in the process.

   Coming first in the global scope gets us most calls of malloc and free, but not all. A plugin
   that is opened with RTLD_DEEPBIND, or a call of dlsym, finds libc's own; a program that links
   jemalloc calls sdallocx; a namespace of dlmopen has a libc to itself. Blocks then cross.

   Another's block is told from ours by its address, and foreign.c returns it to its owner. But ours
   cannot be caught inside another allocator, which reads a header that is not there. So the names
   that lead there are rebound, each when it first matters, and a plain program pays for none of it:

     plugins.c      libc's names, at the first dlopen or dlsym
     vendors.c      those of an allocator that the program links, at start-up
     namespaces.c   those of another libc, as it is loaded
     operators.c    our own operators, which give way to a plugin's */
#ifndef MDN_MALLOC_NEIGHBOURS_H
#define MDN_MALLOC_NEIGHBOURS_H

#include "malloc/foreign.h"
#include "os/rebind.h"

struct mdn_neighbours {
    struct mdn_image self, libc;
    /* The library whose malloc the program would have had, if that is not libc. */
    struct mdn_image displaced;
    struct mdn_allocator displaced_allocator;
    /* We come before libc and any other copy of Midden. If not, we rebind nothing. */
    bool leads;
    /* The program or an earlier library defines malloc or free, perhaps only to wrap ours. */
    bool is_overridden;
    /* And that one has libc's functions call it, by the hooks of glibc before 2.34. */
    bool is_libc_hooked;
    bool is_complete; /* all of the above is final */
};

/* The first call surveys the loaded objects. It comes from our constructor at the latest. */
const struct mdn_neighbours *mdn_neighbours(void);

/* Whether it is a library of Midden's. */
bool mdn_is_midden(const struct mdn_image *image);

/* Whether a library that defines malloc is one whose functions vendors.c knows. */
bool mdn_is_vendor(const struct mdn_image *image);

struct mdn_allocator mdn_allocator_of(const struct mdn_image *image);

/* Whether it is the name of malloc, or of another of libc's functions for its heap. */
bool mdn_is_malloc_name(const char *name);

/* Visits the functions that this library exports. */
void mdn_each_own_function(void (*visit)(const char *name, uintptr_t function, void *data),
                           void *data);

/* The shadow of an object that is never unloaded. NULL, with a warning, if it cannot have one. */
struct mdn_shadow *mdn_shadow_of(const struct mdn_image *image);

/* Says once that blocks cannot safely reach this object. */
void mdn_warn_not_rebound(const struct mdn_image *image);

#endif

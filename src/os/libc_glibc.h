/* Where glibc keeps what libc_glibc.c reads. It is always learnt from the libc that is running. */
#ifndef MDN_OS_LIBC_GLIBC_H
#define MDN_OS_LIBC_GLIBC_H

#include "os/base.h"

/* A descriptor has the keys, the argument and the result in this much. More would reach past it,
   into whatever is mapped next. */
enum { MDN_GLIBC_LEAST_DESCRIPTOR_BYTES = 2048, MDN_GLIBC_MOST_LISTS = 3 };

/* Whatever could not be learnt is 0. */
struct mdn_glibc_layout {
    size_t descriptor_bytes, static_tls_bytes, key_block_bytes, key_block_count;
    size_t link, thread_id, key_blocks; /* offsets in a descriptor */
    size_t tls_module;                  /* an offset in a link map */
    uintptr_t lists[MDN_GLIBC_MOST_LISTS];
    size_t list_count;
    /* If one of the lists is the cache of unused stacks: the offset of a descriptor's flags. */
    size_t flags;
    struct mdn_range loader_globals; /* only before 2.35 */
};

void mdn_glibc_learn(struct mdn_glibc_layout *layout);
void mdn_glibc_learn_without_loader(struct mdn_glibc_layout *layout);

/* Whether a node of a list lies in a descriptor. Only for a layout that has `flags`. */
bool mdn_glibc_is_descriptor_link(uintptr_t address);

#endif

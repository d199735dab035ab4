/* The one lock under which this layer's tables grow, and their memory. Readers take no lock:
   records are complete before they are published, and are never freed. Private to this folder. */
#ifndef MDN_STACK_STORE_H
#define MDN_STACK_STORE_H

#include "os/base.h"

/* False if this thread holds it already, and so is in a signal handler. */
bool mdn_store_lock(void);
void mdn_store_unlock(void);

/* Locked. Zeroed and aligned to a word, or NULL. */
void *mdn_store_alloc(size_t bytes);

enum { MDN_DIRECTORY_FAN = 4096 };

/* Records by number, from 1. Zero is empty. */
struct mdn_directory {
    uint32_t count;
    void **leaves[MDN_DIRECTORY_FAN];
};

/* Locked. The record's number, or 0 if there is no room. */
uint32_t mdn_directory_add(struct mdn_directory *directory, void *record);

static inline void *mdn_directory_at(const struct mdn_directory *directory, uint32_t number)
{
    return directory->leaves[number / MDN_DIRECTORY_FAN][number % MDN_DIRECTORY_FAN];
}

#endif

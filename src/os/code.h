/* Which loaded object holds a piece of code. Nothing here allocates or changes errno. With glibc
   2.35 or later nothing takes a lock either; before it, the loader's. */
#ifndef MDN_OS_CODE_H
#define MDN_OS_CODE_H

#include "os/base.h"

struct mdn_code_object {
    const char *name; /* the loader's: empty for the executable, and perhaps relative */
    uintptr_t bias;
    const void *headers; /* its ELF program headers */
    size_t header_count;
};

bool mdn_os_find_code(uintptr_t address, struct mdn_code_object *object);

/* The same question, with no system call. */
bool mdn_os_code_is_loaded(uintptr_t address);

/* From its first executable byte to its last, and the same for writable ones. Other objects may
   lie between the two. */
struct mdn_range mdn_code_extent(const struct mdn_code_object *object);
struct mdn_range mdn_code_data_extent(const struct mdn_code_object *object);

/* Its .eh_frame_hdr, or NULL. */
const uint8_t *mdn_code_frame_index(const struct mdn_code_object *object);

/* As hexadecimal text, which is empty if it has none or there is no room. */
void mdn_code_build_id(const struct mdn_code_object *object, char *text, size_t text_bytes);

/* Absolute, if the kernel can say. */
void mdn_code_path(const struct mdn_code_object *object, char *path, size_t path_bytes);

/* By its path. */
bool mdn_is_system_library(const char *path);

struct mdn_range mdn_os_loader_extent(void);

#endif

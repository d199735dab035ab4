/* From a module and an offset to functions, files and lines, or to a variable. Only local files are
   read: the module, and its separate or embedded debug file if it has one. Exits if memory runs
   out. */
#ifndef MDN_CLI_SYMBOLS_H
#define MDN_CLI_SYMBOLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "cli/symbols/location.h"

/* Innermost first, and at least one. All but the last were inlined. */
struct mdn_locations {
    size_t count;
    const struct mdn_location *at;
    bool is_exported;           /* the last is a function that other modules can call */
    const char *const *aliases; /* the last's other symbols, up to a NULL; or NULL */
};

/* Keeps the files mapped, and the answers. Strings and arrays last as long as it does. */
struct mdn_symbols;

struct mdn_symbols *mdn_symbols_create(void);
void mdn_symbols_destroy(struct mdn_symbols *symbols);

/* `build_id` is hexadecimal, or empty; a file with another is not used. `offset` is an address as
   the module was linked, and lies within the instruction: it is not a return address. */
struct mdn_locations mdn_symbols_find(struct mdn_symbols *symbols, const char *path,
                                      const char *build_id, uint64_t offset);

/* How much the instruction that begins at `offset` reads or writes, or 0 if that is not known. */
unsigned mdn_symbols_access_bytes(struct mdn_symbols *symbols, const char *path,
                                  const char *build_id, uint64_t offset);

/* The name of the variable that holds an offset, from malloc; or NULL. A thread-local one's offset
   is into the module's thread-local data. */
char *mdn_symbols_variable(struct mdn_symbols *symbols, const char *path, const char *build_id,
                           uint64_t offset, bool is_thread_local);

#endif

/* How the files of this folder call each other. */
#ifndef MDN_CLI_SYMBOLS_PARTS_H
#define MDN_CLI_SYMBOLS_PARTS_H

#include <elfutils/libdw.h>
#include <stdbool.h>
#include <stdint.h>

#include "cli/symbols/location.h"

/* intervals.c: ranges of addresses, each with a value. Zero is empty. */

struct mdn_interval {
    uint64_t start, end;
    uint64_t rank; /* of several with one start, the highest is found */
    const void *value;
    uint64_t reach; /* the highest end up to here */
};

struct mdn_intervals {
    struct mdn_interval *at;
    size_t count;
    bool sorted;
};

void mdn_intervals_add(struct mdn_intervals *intervals, struct mdn_interval interval);

/* How many begin at or below an address. They must have been sorted by a search. */
size_t mdn_intervals_count_up_to(const struct mdn_intervals *intervals, uint64_t address);

/* The one that begins nearest below an address and holds it, or one of zeros. */
struct mdn_interval mdn_intervals_find(struct mdn_intervals *intervals, uint64_t address);

/* files.c. `elf` is NULL if there is no such file. */

struct mdn_elf {
    Elf *elf;
    int descriptor;
    char *image; /* from malloc, if it was unpacked */
};

#define MDN_NO_ELF ((struct mdn_elf){.descriptor = -1})

struct mdn_elf mdn_elf_open(const char *path, const char *build_id);
struct mdn_elf mdn_elf_open_debug(Elf *module, const char *path, const char *build_id);
struct mdn_elf mdn_elf_open_by_id(const char *build_id);
struct mdn_elf mdn_elf_open_mini_debug(Elf *module);
void mdn_elf_close(struct mdn_elf file);

/* Copies up to so many bytes from an address as the file was linked. False if it has none there. */
bool mdn_elf_read(Elf *elf, uint64_t address, void *to, size_t bytes);

/* The contents stay readable. A run may name more modules than a process can have open. */
void mdn_elf_drop_descriptor(struct mdn_elf *file);

/* symbol_table.c. The values are names, which last as long as their file. Zero is empty. */

struct mdn_symbol_table {
    struct mdn_intervals functions, globals, thread_locals;
};

/* In the rank of a function that is not local to its module. */
#define MDN_RANK_EXPORTED (UINT64_C(1) << 50)

/* Adds a file's symbols to those that the table has. */
void mdn_symbol_table_read(Elf *elf, struct mdn_symbol_table *table);
void mdn_symbol_table_free(struct mdn_symbol_table *table);

/* The other names of a function that was found in it, up to a NULL and from malloc; or NULL. */
const char **mdn_symbol_table_aliases(const struct mdn_symbol_table *table,
                                      struct mdn_interval function);

/* debug_info.c */

struct mdn_debug_info;

/* NULL if the file has no DWARF. */
struct mdn_debug_info *mdn_debug_info_open(Elf *elf);
void mdn_debug_info_close(struct mdn_debug_info *info);

/* Counts the locations at an address, and gives them in an array. It and each `file` are from
   malloc; `function` is the plain name in the source. */
size_t mdn_debug_info_find(struct mdn_debug_info *info, uint64_t address,
                           struct mdn_location **locations);

#endif

/* What an executable's ELF headers say about how it is loaded. */
#ifndef MDN_CLI_ELF_FILE_H
#define MDN_CLI_ELF_FILE_H

#include <stdbool.h>

enum mdn_elf_kind {
    MDN_ELF_DAMAGED,
    MDN_ELF_FOREIGN, /* for another processor, word size or byte order than ours */
    MDN_ELF_NO_PROGRAM,
    MDN_ELF_STATIC,
    MDN_ELF_DYNAMIC,
};

/* The strings are NULL where the file has none. */
struct mdn_elf_file {
    enum mdn_elf_kind kind;
    char *loader;
    char *rpath; /* only if in force: a DT_RUNPATH cancels it */
    /* One that replaces malloc: as a library, or linked in. */
    bool needs_sanitizer, has_sanitizer;
};

/* Reads a file that begins with the ELF magic. */
struct mdn_elf_file mdn_elf_file_read(int descriptor);
void mdn_elf_file_release(struct mdn_elf_file *file);

#endif

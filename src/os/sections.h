/* The parts of an ELF file that the loader does not map. Nothing here changes errno. */
#ifndef MDN_OS_SECTIONS_H
#define MDN_OS_SECTIONS_H

#include "os/array.h"

/* Fills an empty array of bytes, and puts a zero after them. False if the file cannot be read, or
   the section is missing or compressed. */
bool mdn_os_read_section(const char *path, const char *name, struct mdn_array *contents);

#endif

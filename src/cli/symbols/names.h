/* From the linker's names to names for people. Strings that are returned are from malloc. */
#ifndef MDN_CLI_SYMBOLS_NAMES_H
#define MDN_CLI_SYMBOLS_NAMES_H

#include <stddef.h>

/* The length of a symbol without its version, or what a compiler adds to name a function's clones
   and parts. Other dots stay: Go, OCaml and Rust have them in their names. */
size_t mdn_name_stem_length(const char *symbol);

/* NULL unless it is a name of C++'s or Rust's. */
char *mdn_name_demangle(const char *symbol);

/* Leaves out the standard library's default arguments, and then as much of the arguments of
   templates and the parameters as it must to fit a line. A short name stays as it is. */
char *mdn_name_shorten(const char *name);

#endif

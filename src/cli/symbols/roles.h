/* What part a frame plays, so that each report can pass over those that tell its reader nothing.
   Midden's own are known by their module, so this works on stripped libraries. */
#ifndef MDN_CLI_SYMBOLS_ROLES_H
#define MDN_CLI_SYMBOLS_ROLES_H

/* A frame may have several. The program's own have none. */
enum mdn_frame_role {
    MDN_ROLE_TOOL = 1 << 0,          /* in the library of `check` or `profile` */
    MDN_ROLE_COLLECTOR = 1 << 1,     /* in libmidden or libgc */
    MDN_ROLE_ALLOCATOR = 1 << 2,     /* by its name: xmalloc, PyObject_Realloc, strdup */
    MDN_ROLE_CXX_LIBRARY = 1 << 3,   /* by its name, though the program may have specialised it */
    MDN_ROLE_SYSTEM_HEADER = 1 << 4, /* by its source file, which may be of Rust's library */
    MDN_ROLE_START_UP = 1 << 5,      /* libc, on the way to main */
};

/* What is not known may be NULL. */
unsigned mdn_frame_roles(const char *module, const char *function, const char *file);

#endif

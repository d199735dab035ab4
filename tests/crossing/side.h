/* One side of an exchange of blocks. side.c is compiled into the program and into each plugin, so
   the same calls are bound in each one's own way. */
#ifndef TESTS_CROSSING_SIDE_H
#define TESTS_CROSSING_SIDE_H

#include <stddef.h>

enum { SIDE_MAKERS = 13, SIDE_ENDERS = 6 };

struct side {
    /* Gives `size` bytes of 'x', the last of which is 0. The size is at least 2. */
    char *(*make)(unsigned way, size_t size);
    /* Checks a block from `make`, and frees it, perhaps after resizing it. */
    void (*end)(unsigned way, char *block, size_t size);
    void *(*open)(const char *name, int flags);
};

/* Each object has its own. A plugin's is exported as `plugin_side`. */
extern __attribute__((visibility("hidden"))) const struct side this_side;

/* Has every way of ending a block take blocks from every way of making one. */
__attribute__((visibility("hidden"))) void pass_blocks(const struct side *from,
                                                       const struct side *to);

#endif

/* With side.c, a plugin that has used the heap before dlopen returns. */
#include <sys/mman.h>
#include <unistd.h>

#include "crossing/side.h"

const struct side *plugin_side(void)
{
    return &this_side;
}

/* As this plugin's reference is bound. */
void *plugin_setuid(void)
{
    return (void *)setuid;
}

int plugin_advise(void)
{
    return madvise(NULL, 0, MADV_NORMAL);
}

__attribute__((constructor)) static void start(void)
{
    pass_blocks(&this_side, &this_side);
}

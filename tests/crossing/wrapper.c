/* A library that wraps functions of libc, as tracers do. Under Midden it is behind ours. */
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/mman.h>

int wrapped_advice;

int madvise(void *start, size_t bytes, int advice)
{
    int (*next)(void *, size_t, int) = dlsym(RTLD_NEXT, "madvise");
    wrapped_advice++;
    return next(start, bytes, advice);
}

/* So that libc's names are rebound before a later constructor looks for what it wraps. */
__attribute__((constructor)) static void open_early(void)
{
    if (getenv("WRAPPER_OPENS_EARLY"))
        dlopen(NULL, RTLD_LAZY);
}

void *wrapper_find_next(const char *name)
{
    void *volatile function = dlsym(RTLD_NEXT, name); /* a tail call would be our caller's */
    return function;
}

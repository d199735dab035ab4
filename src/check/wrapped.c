#include "check/wrapped.h"

#include <dlfcn.h>

mdn_any_function *mdn_wrapped[MDN_WRAPPED_COUNT];

#define NAME(name) #name,

/* A failed dlsym allocates, which we may not be ready for. */
static bool is_missing(size_t number)
{
    return mdn_wrapped_has_stat()
               ? number >= MDN_WRAPPED___xstat && number <= MDN_WRAPPED___fxstat64
               : number >= MDN_WRAPPED_stat && number <= MDN_WRAPPED_fstat64;
}

void mdn_wrapped_find(void)
{
    static const char names[][20] = {MDN_WRAPPED(NAME)};
    for (size_t i = 0; i < MDN_WRAPPED_COUNT; i++)
        if (!is_missing(i))
            mdn_store(&mdn_wrapped[i], (mdn_any_function *)(uintptr_t)dlsym(RTLD_NEXT, names[i]));
}

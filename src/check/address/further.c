#include "check/address/further.h"

#include <dlfcn.h>

mdn_any_function *mdn_further[MDN_FURTHER_COUNT];

#define NAME(name) #name,

void mdn_further_find(void)
{
    static const char names[][20] = {MDN_FURTHER_WRAPPED(NAME) MDN_RENAMED(NAME)};
    /* A failed dlsym allocates, which we may not be ready for. */
    size_t count = mdn_libc_is_glibc_before(38) ? MDN_FURTHER___isoc23_vfscanf : MDN_FURTHER_COUNT;
    for (size_t i = 0; i < count; i++)
        mdn_store(&mdn_further[i], (mdn_any_function *)(uintptr_t)dlsym(RTLD_NEXT, names[i]));
}

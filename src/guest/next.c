#include "guest/next.h"

#include <dlfcn.h>
#include <errno.h>

#include "os/cpu.h"
#include "os/host.h"
#include "os/symbols.h"

/* The record that all copies of Midden share. It is exported data, so that each library's
   reference goes to the first definition in the process, however the library was linked. */
extern struct mdn_host midden_host_process;
struct mdn_host midden_host_process = {.bytes = sizeof midden_host_process};

mdn_next_function *mdn_next_functions[MDN_NEXT_COUNT];

static long fail_as_missing(void)
{
    errno = ENOSYS;
    return -1;
}

#define NAME(name) #name,
static const char names[][20] = {MDN_INTERPOSED(NAME)};

static void find_next(size_t first, size_t count)
{
    uintptr_t found[MDN_NEXT_COUNT] = {0};
    /* Before glibc 2.35, only dlsym can search a namespace of dlmopen. */
    bool is_listed = mdn_os_own_object();
    if (is_listed)
        mdn_os_find_next(names[first], sizeof *names, count, found);
    for (size_t i = 0; i < count; i++) {
        if (!is_listed && !(found[i] = (uintptr_t)dlsym(RTLD_NEXT, names[first + i])))
            dlerror();
        mdn_store(&mdn_next_functions[first + i],
                  (mdn_next_function *)(found[i] ? found[i] : (uintptr_t)fail_as_missing));
    }
}

mdn_next_function *mdn_next_find(enum mdn_interposed which)
{
    if (!mdn_load(&mdn_next_functions[which]))
        find_next(which, 1);
    return mdn_load(&mdn_next_functions[which]);
}

long mdn_next_system_call(long number, long a, long b, long c, long d, long e, long f)
{
    enum { MOST_ERRNO = 4095 };
    long result = mdn_syscall(number, (uintptr_t)a, (uintptr_t)b, (uintptr_t)c, (uintptr_t)d,
                              (uintptr_t)e, (uintptr_t)f);
    if (result >= 0 || result < -MOST_ERRNO)
        return result;
    errno = (int)-result;
    return -1;
}

/* Whether the program's calls reach us. Objects are listed in the order in which symbols are looked
   up, and only libc defines that name. Not by dl_iterate_phdr, which a sanitizer intercepts and may
   not be ready for. */
static bool is_before_libc(void)
{
    struct link_map *own = mdn_os_own_object();
    MDN_EACH_IMAGE (image, mdn_os_program_object())
        if (image.map == own || mdn_image_function(&image, "__ctype_b_loc"))
            return image.map == own;
    return false;
}

__attribute__((constructor(101))) static void start(void)
{
    find_next(0, MDN_NEXT_COMMON_COUNT);
    if (is_before_libc())
        mdn_store(&mdn_host->is_watched, true);
}

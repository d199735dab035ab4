#include "guest/next.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>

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

enum place { UNDECIDED, BEFORE_LIBC, NOT_INTERPOSED };

static bool holds_this_code(const struct dl_phdr_info *object)
{
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD &&
            (uintptr_t)holds_this_code - object->dlpi_addr - segment->p_vaddr < segment->p_memsz)
            return true;
    }
    return false;
}

/* Objects come in the order in which symbols are looked up. A namespace of dlmopen does not begin
   with the program, and does not get the program's calls. */
static int find_our_place(struct dl_phdr_info *object, size_t bytes, void *has_seen_program)
{
    (void)bytes;
    const char *name = strrchr(object->dlpi_name, '/');
    *(bool *)has_seen_program |= (uintptr_t)object->dlpi_phdr == getauxval(AT_PHDR);
    if (!*(bool *)has_seen_program ||
        (name && (strstr(name, "/libc.so") == name || strstr(name, "/ld-musl-") == name)))
        return NOT_INTERPOSED;
    return holds_this_code(object) ? BEFORE_LIBC : UNDECIDED;
}

__attribute__((constructor(101))) static void start(void)
{
    find_next(0, MDN_NEXT_COMMON_COUNT);
    if (dl_iterate_phdr(find_our_place, &(bool){false}) == BEFORE_LIBC)
        mdn_store(&mdn_host->is_watched, true);
}

/* libc's clock_gettime is a last resort. It may be interposed by code that allocates, or that takes
   a lock which a stopped thread holds. So we call the kernel's vDSO ourselves: see vdso(7).

   The vDSO faults in a thread that has used PR_SET_TSC, and a static or late-loaded copy of Midden
   does not see that call. Plain malloc seldom wants the time, so it keeps to the system call. The
   coarse clock reads no counter, and serves where both are forbidden. */
#include "os/clock.h"

#include <sys/auxv.h>

#include "os/symbols.h"
#include "os/syscall.h"

static __typeof__(clock_gettime) *vdso_gettime;

static uintptr_t find_in_vdso(const ElfW(Ehdr) * vdso)
{
    const ElfW(Phdr) *segments = (const ElfW(Phdr) *)((uintptr_t)vdso + vdso->e_phoff);
    struct link_map map = {0};
    for (const ElfW(Phdr) *segment = segments; segment < segments + vdso->e_phnum; segment++) {
        if (segment->p_type == PT_DYNAMIC) {
            map.l_ld = (ElfW(Dyn) *)((uintptr_t)vdso + segment->p_offset);
            map.l_addr = (uintptr_t)map.l_ld - segment->p_vaddr;
        }
    }
    uintptr_t function = mdn_os_find_function(&map, "__vdso_clock_gettime");
    return function ? function : mdn_os_find_function(&map, "__kernel_clock_gettime");
}

void mdn_os_clock_use_vdso(void)
{
    int saved_errno = errno;
    const ElfW(Ehdr) *vdso = (const ElfW(Ehdr) *)getauxval(AT_SYSINFO_EHDR);
    errno = saved_errno;
    if (vdso && !mdn_load(&vdso_gettime))
        mdn_store(&vdso_gettime, (__typeof__(clock_gettime) *)find_in_vdso(vdso));
}

uint64_t mdn_os_now_ns(void)
{
    struct timespec now = {0, 0};
    __typeof__(clock_gettime) *gettime = mdn_load(&vdso_gettime);
    bool has_tsc = !mdn_load(&mdn_host->has_no_tsc);
    if (gettime && has_tsc)
        gettime(CLOCK_MONOTONIC, &now);
    else if (MDN_SYSCALL(clock_gettime, CLOCK_MONOTONIC, &now) != 0)
        clock_gettime(has_tsc ? CLOCK_MONOTONIC : CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * MDN_NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t mdn_os_thread_cpu_ns(void)
{
    struct timespec spent = {0, 0};
    MDN_SYSCALL(clock_gettime_cpu, CLOCK_THREAD_CPUTIME_ID, &spent);
    return (uint64_t)spent.tv_sec * MDN_NS_PER_SECOND + (uint64_t)spent.tv_nsec;
}

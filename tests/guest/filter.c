#include <sys/prctl.h>
#include <unistd.h>

#include "guest/guest.h"
#include "os/cpu.h"

long raw_call(long number, long a, long b, long c, long d, long e)
{
    return mdn_syscall(number, a, b, c, d, e, 0);
}

void filter_make(struct filter *filter, const long *calls, size_t count, uint32_t if_listed,
                 uint32_t otherwise)
{
    require(2 * count + 2 <= COUNT(filter->instructions));
    struct sock_filter *next = filter->instructions;
    *next++ =
        (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr));
    for (size_t i = 0; i < count; i++) {
        *next++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i], 0, 1);
        *next++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, if_listed);
    }
    *next++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, otherwise);
    filter->program = (struct sock_fprog){next - filter->instructions, filter->instructions};
}

static long install(const struct sock_fprog *program, enum route route)
{
    switch (route) {
    case BY_PRCTL:
        return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, program);
    case BY_SYSCALL:
        return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, program);
    case TO_ALL_THREADS:
        return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, program);
    default:
        return raw_call(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, (long)program, 0, 0);
    }
}

void filter_install(const struct filter *filter, enum route route)
{
    if (raw_call(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        install(&filter->program, route) != 0)
        skip_because("seccomp is not available");
}

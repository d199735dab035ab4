#include "os/companion.h"

#include <unistd.h>

#include "os/fault.h"
#include "os/syscall.h"

static void reap(const struct mdn_companion *companion)
{
    MDN_SYSCALL(close, companion->socket);
    while (MDN_SYSCALL(wait4, companion->process_id, 0, 0, 0) == -EINTR)
        continue;
}

/* In the child. Returns only if it fails. */
static void become(int socket, const char *path, char *const *arguments, char *const *environment)
{
    if (socket == STDIN_FILENO ? MDN_SYSCALL(fcntl_inherit, socket, F_SETFD, 0) >= 0
                               : MDN_SYSCALL(dup3, socket, STDIN_FILENO, 0) >= 0)
        MDN_SYSCALL(execve, path, arguments, environment);
}

/* fork would run the program's handlers, and copy the page tables of all its memory. */
MDN_SLOW static int spawn(int socket, const char *path, char *const *arguments,
                          char *const *environment, volatile bool *has_failed)
{
    /* NOLINTBEGIN(clang-analyzer-*fork): the child makes only raw system calls. */
    int child = vfork();
    if (child == 0) {
        become(socket, path, arguments, environment);
        *has_failed = true;
        mdn_os_exit(127);
    }
    /* NOLINTEND(clang-analyzer-*fork) */
    return child;
}

bool mdn_companion_start(struct mdn_companion *companion, const char *path, char *const *arguments,
                         char *const *environment)
{
    int ends[2], saved_errno = errno;
    if (!mdn_host_allows(MDN_CALL_vfork) ||
        MDN_SYSCALL(socketpair, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return false;
    bool has_failed = false;
    /* The program's handlers must not run in a child that shares its memory. */
    uint64_t signals = mdn_os_block_signals();
    int child = spawn(ends[0], path, arguments, environment, &has_failed);
    mdn_os_restore_signals(signals);
    errno = saved_errno;
    MDN_SYSCALL(close, ends[0]);
    *companion = (struct mdn_companion){child, ends[1]};
    if (child < 0)
        MDN_SYSCALL(close, ends[1]);
    else if (has_failed)
        reap(companion);
    return child > 0 && !has_failed;
}

void mdn_companion_write(const struct mdn_companion *companion, const void *data, size_t bytes)
{
    for (size_t done = 0; done < bytes;) {
        long sent = MDN_SYSCALL(sendto, companion->socket, (const char *)data + done, bytes - done,
                                MSG_NOSIGNAL);
        if (sent < 0 && sent != -EINTR)
            return;
        done += sent > 0 ? (size_t)sent : 0;
    }
}

bool mdn_companion_finish(const struct mdn_companion *companion, void *answer, size_t bytes)
{
    long got;
    while ((got = MDN_SYSCALL(read, companion->socket, answer, bytes)) == -EINTR)
        continue;
    reap(companion);
    return got == (long)bytes;
}

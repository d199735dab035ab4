#include "os/output.h"

#include "os/syscall.h"

int mdn_os_open_log(const char *path)
{
    return (int)MDN_SYSCALL(openat_log, AT_FDCWD, path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC,
                            0644);
}

void mdn_os_write_all(int descriptor, const char *text, size_t bytes)
{
    for (size_t done = 0; done < bytes;) {
        long written = MDN_SYSCALL(write_log, descriptor, text + done, bytes - done);
        if (written > 0)
            done += (size_t)written;
        else if (written != -EINTR)
            return;
    }
}

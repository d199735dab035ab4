#include "os/probe.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "os/page.h"
#include "os/syscall.h"

enum answer { UNKNOWN, YES, NO };

static bool populate(uintptr_t start, size_t bytes)
{
    return MDN_SYSCALL(madvise_populate, start, bytes, MADV_POPULATE_READ) == 0;
}

/* Kernels before 5.14 refuse the advice, and emulators accept it for any address. */
static bool populate_is_reliable(void)
{
    static enum answer answer;
    if (mdn_load(&answer) == UNKNOWN) {
        size_t page_bytes = mdn_os_page_bytes();
        uintptr_t ours = mdn_align_down((uintptr_t)&answer, page_bytes);
        mdn_store(&answer, populate(ours, page_bytes) && !populate(0, page_bytes) ? YES : NO);
    }
    return mdn_load(&answer) == YES && mdn_host_allows(MDN_CALL_madvise_populate);
}

/* Calls that read a word and then fail, with EFAULT only if they could not read it. Any error but
   those expected is a filter's. */
static enum answer ask_kernel_to_read(uintptr_t address)
{
    enum { NO_SUCH_ACTION = MDN_VARIES, UNLIKELY_VALUE = 0x5a17c0de };
    long result = MDN_SYSCALL(futex_probe, address, MDN_FUTEX_WAIT_PRIVATE, UNLIKELY_VALUE,
                              &(struct timespec){0});
    if (result == -EAGAIN || result == -ETIMEDOUT || result == -EINTR)
        return YES;
    if (result != -EFAULT)
        result = MDN_SYSCALL(sigprocmask_probe, NO_SUCH_ACTION, address, NULL, sizeof(uint64_t));
    return result == -EFAULT ? NO : result == -EINVAL ? YES : UNKNOWN;
}

/* Reading just below the main stack would make it grow, so this is asked first. */
static bool is_unmapped(uintptr_t page)
{
    size_t bytes = mdn_os_page_bytes();
    long result = MDN_SYSCALL(msync, page, bytes, MS_ASYNC);
    if (result == 0 || result == -ENOMEM)
        return result == -ENOMEM;
    return MDN_SYSCALL(mremap, page, bytes, bytes, 0) == -EFAULT;
}

static bool page_is_readable(uintptr_t page)
{
    return page && !is_unmapped(page) && ask_kernel_to_read(page) == YES;
}

bool mdn_os_can_probe(void)
{
    static const uint64_t word;
    return ask_kernel_to_read((uintptr_t)&word) == YES;
}

/* MADV_POPULATE_READ can fail on a readable page, for want of memory or under a filter that we did
   not see. A stack that seemed unreadable would not be searched, so a failure is confirmed. */
static bool pages_are_readable(uintptr_t start, size_t bytes)
{
    if (populate_is_reliable())
        return populate(start, bytes) || (bytes == mdn_os_page_bytes() && page_is_readable(start));
    for (size_t done = 0; done < bytes; done += mdn_os_page_bytes())
        if (!page_is_readable(start + done))
            return false;
    return true;
}

/* Gallops from a page boundary in either direction, and counts the readable bytes. */
static size_t readable_bytes(uintptr_t from, size_t most_bytes, bool upwards)
{
    size_t page_bytes = mdn_os_page_bytes(), found = 0, step = 16 * page_bytes;
    bool bounded = false;
    while (found < most_bytes && step >= page_bytes) {
        step = mdn_min(step, most_bytes - found);
        if (pages_are_readable(upwards ? from + found : from - found - step, step)) {
            found += step;
            step = bounded ? step : 2 * step;
        } else {
            bounded = true;
            step = mdn_align_down(step / 2, page_bytes);
        }
    }
    return found;
}

uintptr_t mdn_os_readable_up(uintptr_t start, uintptr_t end)
{
    uintptr_t first = mdn_align_down(start, mdn_os_page_bytes());
    size_t most_bytes = mdn_align_up(end, mdn_os_page_bytes()) - first;
    return mdn_min(end, mdn_max(start, first + readable_bytes(first, most_bytes, true)));
}

uintptr_t mdn_os_readable_down(uintptr_t start, uintptr_t end)
{
    uintptr_t last = mdn_align_up(end, mdn_os_page_bytes());
    size_t most_bytes = last - mdn_align_down(start, mdn_os_page_bytes());
    return mdn_max(start, mdn_min(end, last - readable_bytes(last, most_bytes, false)));
}

/* The kernel reads the source, so it may be unmapped meanwhile. Negative if there is no pipe. */
static long copy_through_pipe(void *to, uintptr_t from, size_t bytes)
{
    int ends[2] = {-1, -1};
    long moved =
        mdn_host_allows(MDN_CALL_close) ? MDN_SYSCALL(pipe2, ends, O_CLOEXEC | O_NONBLOCK) : -EPERM;
    if (moved < 0)
        return moved;
    size_t done = 0, page_bytes = mdn_os_page_bytes();
    for (; done < bytes; done += (size_t)moved) {
        /* No further than the page's end, so that a fault hides nothing that was readable. */
        size_t piece = mdn_min(bytes - done, page_bytes - (from + done) % page_bytes);
        moved = MDN_SYSCALL(write_pipe, ends[1], from + done, piece);
        if (moved <= 0 || MDN_SYSCALL(read, ends[0], (char *)to + done, moved) != moved)
            break;
    }
    MDN_SYSCALL(close, ends[0]);
    MDN_SYSCALL(close, ends[1]);
    return done == bytes || moved == -EFAULT ? (long)done : -1;
}

/* With pages larger than its own, qemu-user denies a system call the part of a last page that mmap
   was not asked for, which the program can read. */
static bool pipe_is_reliable(void)
{
    static enum answer answer;
    size_t bytes = mdn_os_page_bytes();
    long trial = mdn_load(&answer) == UNKNOWN && mdn_host_allows(MDN_CALL_mmap)
                     ? MDN_SYSCALL(mmap, 0, 1, MDN_WRITABLE, MDN_ANONYMOUS, -1, 0)
                     : -1;
    if (trial >= 0) {
        long copied = copy_through_pipe((void *)trial, (uintptr_t)trial + bytes - 1, 1);
        if (copied >= 0)
            mdn_store(&answer, copied ? YES : NO);
        MDN_SYSCALL(munmap, trial, bytes);
    }
    return mdn_load(&answer) == YES;
}

size_t mdn_os_peek(void *to, uintptr_t from, size_t bytes)
{
    struct iovec local = {to, bytes}, remote = {(void *)from, bytes};
    /* By thread id: once the main thread has ended, the process id names no memory. */
    long copied = MDN_SYSCALL(process_vm_readv, MDN_SYSCALL(gettid, 0), &local, 1, &remote, 1, 0);
    if (copied >= 0 || copied == -EFAULT)
        return copied < 0 ? 0 : (size_t)copied;
    /* Sandboxes and emulators lack that call. Probing first keeps the main stack from growing. */
    size_t readable = from + bytes < from ? 0 : mdn_os_readable_up(from, from + bytes) - from;
    if (!readable)
        return 0;
    if (pipe_is_reliable() && (copied = copy_through_pipe(to, from, readable)) >= 0)
        return (size_t)copied;
    memcpy(to, (const void *)from, readable);
    return readable;
}

uintptr_t mdn_os_peek_through(struct mdn_window *window, uintptr_t address)
{
    if (address - window->start >= window->bytes) {
        window->start = address;
        window->bytes = mdn_os_peek(window->words, address, sizeof window->words);
    }
    size_t index = (address - window->start) / sizeof address;
    return index < window->bytes / sizeof address ? window->words[index] : 0;
}

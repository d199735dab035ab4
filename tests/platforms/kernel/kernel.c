#include "platforms/kernel/kernel.h"

#include <errno.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/support.h"

static size_t page;
static uintptr_t top, window, window_bytes, real_window;

void kernel_start(size_t page_bytes, unsigned address_bits)
{
    /* The real stack is at the top, and nothing lies from an eighth to a quarter of the way up. */
    uintptr_t real_top = (uintptr_t)2 << (63 - __builtin_clzl(getauxval(AT_RANDOM)));
    if (page_bytes < getauxval(AT_PAGESZ) || real_top < (uintptr_t)1 << 47)
        skip_because("the real pages are larger, or the real addresses narrower than 47 bits");
    page = page_bytes;
    top = (uintptr_t)1 << address_bits;
    window = top / 2;
    real_window = real_top / 8;
    window_bytes = window < real_window ? window : real_window;
}

void *kernel_real(uintptr_t address)
{
    /* The heap may begin up to an eighth of its slot in, which is far in a wide address space. */
    bool is_simulated = address >= window && address < window + window / 8;
    return (void *)(is_simulated ? real_window + (address - window) % window_bytes : address);
}

unsigned long kernel_auxiliary_value(unsigned long type)
{
    if (type == AT_EXECFN)
        return top - 64; /* as with no randomization, so that nobody reads the random bytes */
    return type == AT_PAGESZ ? page : type == AT_RANDOM ? top - MIB : getauxval(type);
}

static long result_of(long result)
{
    return result == -1 ? -errno : result;
}

static long map_anywhere(size_t bytes, long protection, long flags)
{
    long start = result_of(syscall(SYS_mmap, 0, bytes + page, protection, flags, -1, 0));
    return start < 0 ? start : (long)((start + page - 1) / page * page);
}

long kernel_call(long number, uintptr_t start, uintptr_t bytes, long c, long d, uintptr_t e)
{
    /* It has no /proc. */
    if (number == SYS_openat)
        return -ENOENT;
    void *real = kernel_real(start);
    require(start % page == 0);
    bytes = (bytes + page - 1) / page * page;
    long result;
    switch (number) {
    case SYS_mmap:
        if (!start)
            return map_anywhere(bytes, c, d);
        result = result_of(syscall(number, real, bytes, c, d, -1, 0));
        return result == (long)real ? (long)start : result;
    case SYS_mremap:
        require(e % page == 0);
        return d & MREMAP_FIXED ? result_of(syscall(number, real, bytes, bytes, d, kernel_real(e)))
                                : -ENOMEM;
    case SYS_mincore:
        for (size_t i = 0; i < bytes / page; i++) {
            unsigned char *answer = (unsigned char *)c + i;
            if (mincore((char *)real + i * page, 1, answer) != 0)
                return -errno;
        }
        return 0;
    default:
        return result_of(syscall(number, real, bytes, c));
    }
}

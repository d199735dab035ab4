#include "os/writes.h"

#include <sys/stat.h>

#include "os/clock.h"
#include "os/memory.h"
#include "os/pagemap_scan.h"
#include "os/syscall.h"

/* From ioctl_userfaultfd(2) and the pages that it lists. */
enum { API_VERSION = 0xaa, FEATURE_WP_UNPOPULATED = 1 << 13, FEATURE_WP_ASYNC = 1 << 15 };
enum { REGISTER_MODE_WP = 1 << 1 };

/* Out of the way of the numbers that programs choose, and within the table that a process starts
   with: growing that holds a program with threads up for milliseconds. */
enum { LEAST_DESCRIPTOR = 60 };

enum { MOST_REGIONS = 128 };

struct descriptor {
    long number; /* 0 for none */
    uint64_t device, inode;
};

static struct descriptor faults, pagemap;

/* In memory that every fork wipes, and that is no root. A child must not use its parent's
   descriptors, which would protect the parent's pages and so hide its writes. */
static struct unforked {
    bool opened_here;
    struct mdn_scan_region regions[MOST_REGIONS];
} * unforked;

static bool is_same_file(const struct descriptor *descriptor)
{
    struct stat file = {0};
    return descriptor->number && MDN_SYSCALL(fstat, descriptor->number, &file) == 0 &&
           file.st_dev == descriptor->device && file.st_ino == descriptor->inode;
}

static bool is_usable(const struct descriptor *descriptor)
{
    return unforked && unforked->opened_here && is_same_file(descriptor);
}

static bool keep(struct descriptor *descriptor, long number)
{
    struct stat file = {0};
    long moved = MDN_SYSCALL(fcntl, number, F_DUPFD_CLOEXEC, LEAST_DESCRIPTOR);
    MDN_SYSCALL(close, number);
    if (moved >= 0 && MDN_SYSCALL(fstat, moved, &file) == 0) {
        *descriptor = (struct descriptor){moved, file.st_dev, file.st_ino};
        return true;
    }
    if (moved >= 0)
        MDN_SYSCALL(close, moved);
    return false;
}

static const char *open_faults(void)
{
    long number = MDN_SYSCALL(userfaultfd, MDN_USERFAULTFD_FLAGS);
    if (number < 0)
        return number == -EMFILE || number == -ENFILE ? "there is no descriptor to spare"
               : number == -EPERM                     ? "userfaultfd is not allowed"
                                                      : "the kernel has no usable userfaultfd";
    uint64_t handshake[3] = {API_VERSION, FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED};
    if (MDN_SYSCALL(userfault_api, number, MDN_UFFDIO_API, handshake) != 0) {
        MDN_SYSCALL(close, number);
        return "the kernel has no asynchronous write protection, which came with Linux 6.7";
    }
    return keep(&faults, number) ? NULL : "there is no descriptor to spare";
}

static const char *open_pagemap(void)
{
    long number = MDN_SYSCALL(openat, AT_FDCWD, "/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    return number >= 0 && keep(&pagemap, number) ? NULL : "/proc/self/pagemap cannot be opened";
}

static bool map_unforked(void)
{
    struct unforked *memory = mdn_os_map(sizeof *memory);
    if (memory && MDN_SYSCALL(madvise_wipe, memory, sizeof *memory, MADV_WIPEONFORK) == 0)
        unforked = memory;
    else if (memory)
        mdn_os_release(memory, sizeof *memory);
    return unforked != NULL;
}

const char *mdn_os_writes_open(void)
{
    if (!unforked && !map_unforked())
        return "the kernel does not wipe memory in a forked child";
    if (!unforked->opened_here)
        mdn_os_writes_close();
    unforked->opened_here = true;
    const char *failure = is_same_file(&faults) ? NULL : open_faults();
    if (!failure && !is_same_file(&pagemap))
        failure = open_pagemap();
    if (failure)
        mdn_os_writes_close();
    return failure;
}

bool mdn_os_writes_are_open(void)
{
    return is_usable(&faults) && is_usable(&pagemap);
}

void mdn_os_writes_close(void)
{
    if (is_same_file(&faults))
        MDN_SYSCALL(close, faults.number);
    if (is_same_file(&pagemap))
        MDN_SYSCALL(close, pagemap.number);
    faults = pagemap = (struct descriptor){0};
}

bool mdn_os_writes_track(struct mdn_range range)
{
    uint64_t request[4] = {range.start, range.end - range.start, REGISTER_MODE_WP};
    return is_usable(&faults) &&
           MDN_SYSCALL(userfault_register, faults.number, MDN_UFFDIO_REGISTER, request) == 0;
}

void mdn_os_writes_unprotect(struct mdn_range range)
{
    uint64_t request[3] = {range.start, range.end - range.start};
    if (is_usable(&faults))
        MDN_SYSCALL(userfault_protect, faults.number, MDN_UFFDIO_WRITEPROTECT, request);
}

/* The kernel has a fast path for a request that names no category but "written". */
static struct mdn_scan_request request_for(enum mdn_page_query query)
{
    struct mdn_scan_request request = {.bytes = sizeof request};
    if (query == MDN_PROTECT_WRITTEN_POPULATED || query == MDN_FIND_POPULATED)
        request.any_categories = MDN_PAGE_IS_PRESENT | MDN_PAGE_IS_SWAPPED;
    if (query == MDN_FIND_POPULATED)
        return request;
    request.all_categories = request.returned_categories = MDN_PAGE_IS_WRITTEN;
    /* Without the check, pages that are no longer tracked may seem never to be written. */
    request.flags = MDN_SCAN_CHECK_WPASYNC | (query == MDN_FIND_WRITTEN ? 0 : MDN_SCAN_WP_MATCHING);
    return request;
}

bool mdn_os_writes_query(enum mdn_page_query query, struct mdn_range range,
                         void (*visit)(struct mdn_range pages, void *data), void *data)
{
    if (!is_usable(&pagemap))
        return false;
    struct mdn_scan_request request = request_for(query);
    request.regions = (uintptr_t)unforked->regions;
    request.most_regions = MOST_REGIONS;
    request.end = range.end;
    for (request.start = range.start; request.start < range.end; request.start = request.walk_end) {
        long count = MDN_SYSCALL(pagemap_scan, pagemap.number, MDN_PAGEMAP_SCAN, &request);
        if (count < 0 || request.walk_end <= request.start)
            return false;
        for (long i = 0; i < count; i++)
            visit((struct mdn_range){unforked->regions[i].start, unforked->regions[i].end}, data);
    }
    return true;
}

static void ignore_pages(struct mdn_range pages, void *unused)
{
    (void)pages;
    (void)unused;
}

/* The quickest of a few, since the thread may be interrupted. 0 if it cannot be measured. */
static uint64_t measure_fault_ns(char *memory, size_t pages)
{
    size_t page_bytes = mdn_os_page_bytes();
    struct mdn_range range = {(uintptr_t)memory, (uintptr_t)memory + pages * page_bytes};
    for (size_t i = 0; i < pages; i++)
        mdn_store(&memory[i * page_bytes], 1);
    if (!mdn_os_writes_track(range) ||
        !mdn_os_writes_query(MDN_PROTECT_WRITTEN, range, ignore_pages, NULL))
        return 0;
    uint64_t least_ns = UINT64_MAX;
    for (size_t i = 0; i < pages; i++) {
        uint64_t start_ns = mdn_os_now_ns();
        mdn_store(&memory[i * page_bytes], 2);
        least_ns = mdn_min(least_ns, mdn_os_now_ns() - start_ns);
    }
    /* A program's faults find cold caches, and may have a huge page to split. */
    return 2 * least_ns;
}

uint64_t mdn_os_writes_fault_ns(void)
{
    enum { PAGES = 8 };
    static uint64_t fault_ns;
    char *memory = fault_ns ? NULL : mdn_os_map(PAGES * mdn_os_page_bytes());
    if (memory) {
        fault_ns = measure_fault_ns(memory, PAGES);
        mdn_os_release(memory, PAGES * mdn_os_page_bytes());
    }
    return fault_ns;
}

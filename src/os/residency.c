#include "os/residency.h"

#include <string.h>

#include "os/file.h"
#include "os/memory.h"
#include "os/settings.h"
#include "os/syscall.h"

enum { MOST_SAMPLED_BYTES = 16 * MDN_MIB, BATCH_PAGES = 128 };

static size_t count_by_mincore(uintptr_t start, size_t pages)
{
    /* An emulator answers for its host's pages, which may be smaller. */
    enum { ANSWERS = 512, LEAST_PAGE_BYTES = 4096 };
    size_t page_bytes = mdn_os_page_bytes(), resident = 0;
    size_t batch_pages = (size_t)ANSWERS * LEAST_PAGE_BYTES / page_bytes;
    for (size_t done = 0; done < pages; done += batch_pages) {
        unsigned char present[ANSWERS] = {0};
        size_t batch = mdn_min(pages - done, batch_pages);
        MDN_SYSCALL(mincore, start + done * page_bytes, batch * page_bytes, present);
        for (size_t i = 0; i < batch; i++)
            resident += present[i] & 1U;
    }
    return resident;
}

/* Bits of an entry: see the kernel's pagemap.rst. The shared page of zeros is never exclusive. */
#define PRESENT (UINT64_C(1) << 63)
#define EXCLUSIVE (UINT64_C(1) << 56)

/* Counts the pages that have all these bits, or gives `otherwise`. It is slower than mincore, but
   systemd's filters kill on that. */
static size_t count_by_pagemap(uintptr_t start, size_t pages, uint64_t bits, size_t otherwise)
{
    long file = MDN_SYSCALL(openat, AT_FDCWD, "/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return otherwise;
    size_t first = start / mdn_os_page_bytes(), resident = 0;
    for (size_t done = 0; done < pages; done += BATCH_PAGES) {
        uint64_t entries[BATCH_PAGES] = {0};
        size_t batch = mdn_min(pages - done, BATCH_PAGES);
        MDN_SYSCALL(pread64, file, entries, batch * sizeof *entries,
                    (first + done) * sizeof *entries);
        for (size_t i = 0; i < batch; i++)
            resident += (entries[i] & bits) == bits;
    }
    MDN_SYSCALL(close, file);
    return resident;
}

static unsigned percent(uintptr_t start, size_t bytes, bool only_written)
{
    size_t pages = mdn_min(bytes, MOST_SAMPLED_BYTES) / mdn_os_page_bytes(), count = 0;
    start = mdn_align_down(start, mdn_os_page_bytes());
    bool has_mincore = mdn_host_allows(MDN_CALL_mincore);
    if (has_mincore)
        count = count_by_mincore(start, pages);
    if (!has_mincore || (only_written && count > pages / 2))
        count = count_by_pagemap(start, pages, only_written ? PRESENT | EXCLUSIVE : PRESENT, count);
    return pages ? (unsigned)(100 * count / pages) : 0;
}

unsigned mdn_os_resident_percent(uintptr_t start, size_t bytes)
{
    return percent(start, bytes, false);
}

unsigned mdn_os_written_percent(uintptr_t start, size_t bytes)
{
    return percent(start, bytes, true);
}

uint64_t mdn_os_page_faults(void)
{
    struct rusage usage = {0};
    MDN_SYSCALL(getrusage, RUSAGE_SELF, &usage);
    return (uint64_t)usage.ru_minflt + (uint64_t)usage.ru_majflt;
}

static void parse_size(char *line, void *bytes)
{
    *(size_t *)bytes = mdn_leading_number(line, 10, 0);
}

size_t mdn_os_huge_page_bytes(void)
{
    static const char name[] = "/sys/kernel/mm/transparent_hugepage/hpage_pmd_size";
    char path[sizeof mdn_settings.system_root + sizeof name];
    size_t bytes = 0, page_bytes = mdn_os_page_bytes();
    memcpy(stpcpy(path, mdn_settings.system_root), name, sizeof name);
    mdn_os_each_line(path, parse_size, &bytes);
    if (bytes > page_bytes && !(bytes & (bytes - 1)))
        return bytes;
    /* It is what one page of a page table maps. */
    return page_bytes / sizeof(uint64_t) * page_bytes;
}

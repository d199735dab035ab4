/* The formats are those of proc(5) and of the kernel's pagemap.rst. Paths go through thread-self,
   because self has no memory and no files once the main thread has ended. */
#include "os/mappings.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "os/file.h"
#include "os/memory.h"
#include "os/pagemap_scan.h"
#include "os/syscall.h"

#define OWN_FOLDER "/proc/thread-self"

enum { PATH_BYTES = 48 };

const struct mdn_proc_proxy *mdn_proc_proxy;

struct listing {
    const char *folder; /* in /proc */
    struct mdn_array *items;
    bool failed;
};

static void add_mapping(char *line, void *data)
{
    struct listing *listing = data;
    struct mdn_mapping mapping;
    mapping.range.start = mdn_leading_number(mdn_next_field(&line, '-'), 16, 0);
    mapping.range.end = mdn_leading_number(mdn_next_field(&line, ' '), 16, 0);
    const char *permissions = mdn_next_field(&line, ' ');
    mapping.readable = strchr(permissions, 'r');
    mapping.writable = strchr(permissions, 'w');
    mapping.shared = strchr(permissions, 's');
    mdn_next_field(&line, ' '); /* the offset */
    mapping.has_file = strcmp(mdn_next_field(&line, ' '), "00:00") != 0;
    listing->failed |= mapping.range.start >= mapping.range.end ||
                       !mdn_array_push(listing->items, &mapping, sizeof mapping);
}

bool mdn_os_list_mappings_in(const char *folder, struct mdn_array *mappings)
{
    struct listing listing = {folder, mappings, false};
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s/maps", folder);
    mappings->count = 0;
    return mdn_os_each_line(path, add_mapping, &listing) == 0 && !listing.failed &&
           mappings->count > 0;
}

bool mdn_os_list_mappings(struct mdn_array *mappings)
{
    return mdn_os_list_mappings_in(OWN_FOLDER, mappings) ||
           (mdn_proc_proxy && mdn_proc_proxy->list_mappings(mappings));
}

enum { BATCH_PAGES = 8192 };

void mdn_os_page_survey_begin(struct mdn_page_survey *survey)
{
    mdn_array_reserve(&survey->answers, BATCH_PAGES, sizeof(uint64_t));
    survey->pagemap =
        MDN_SYSCALL(openat, AT_FDCWD, "/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
}

void mdn_os_page_survey_end(struct mdn_page_survey *survey)
{
    if (survey->pagemap >= 0)
        MDN_SYSCALL(close, survey->pagemap);
    survey->pagemap = -1;
}

/* Both of these leave a byte for each page in `answers`, odd if the page is wanted. */

static bool ask_written(const struct mdn_page_survey *survey, uintptr_t start, size_t pages)
{
    enum { OF_A_FILE = 61, SWAPPED = 62, PRESENT = 63 };
    const uint64_t *entries = survey->answers.items;
    uint8_t *wanted = survey->answers.items;
    size_t bytes = pages * sizeof *entries, offset = start / mdn_os_page_bytes() * sizeof *entries;
    if (MDN_SYSCALL(pread64, survey->pagemap, entries, bytes, offset) != (long)bytes)
        return false;
    for (size_t i = 0; i < pages; i++) {
        uint64_t entry = entries[i];
        wanted[i] = ((entry >> PRESENT & ~(entry >> OF_A_FILE)) | entry >> SWAPPED) & 1;
    }
    return true;
}

static bool ask_resident(const struct mdn_page_survey *survey, uintptr_t start, size_t pages)
{
    return MDN_SYSCALL(mincore, start, pages * mdn_os_page_bytes(), survey->answers.items) == 0;
}

static void note_swapped(char *line, void *kib)
{
    if (strncmp(line, "VmSwap:", 7) == 0)
        *(uint64_t *)kib = mdn_leading_number(line + 7, 10, UINT64_MAX);
}

/* A process that has changed its user may not open its own pagemap. But if it has nothing in swap,
   its written pages are all resident. That is asked second, since pages may leave meanwhile. */
static bool ask_resident_unless_swapped(const struct mdn_page_survey *survey, uintptr_t start,
                                        size_t pages)
{
    uint64_t swapped_kib = UINT64_MAX;
    if (!ask_resident(survey, start, pages))
        return false;
    const uint8_t *wanted = survey->answers.items;
    size_t resident = 0;
    while (resident < pages && (wanted[resident] & 1))
        resident++;
    if (resident < pages)
        mdn_os_each_line(OWN_FOLDER "/status", note_swapped, &swapped_kib);
    return swapped_kib == 0;
}

static void visit_run(const struct mdn_page_survey *survey, uintptr_t start, uintptr_t end)
{
    if (start < end)
        survey->visit((struct mdn_range){start, end}, survey->data);
}

/* Pages about which the kernel will not answer are all wanted. */
static void each_run(const struct mdn_page_survey *survey, struct mdn_range range,
                     bool (*ask)(const struct mdn_page_survey *, uintptr_t start, size_t pages))
{
    size_t page_bytes = mdn_os_page_bytes();
    const uint8_t *wanted = survey->answers.items;
    size_t batch_pages = wanted ? survey->answers.capacity_bytes / sizeof(uint64_t) : BATCH_PAGES;
    uintptr_t run = range.start, end = mdn_align_up(range.end, page_bytes);
    for (uintptr_t page = mdn_align_down(range.start, page_bytes); page < end;) {
        size_t pages = mdn_min((end - page) / page_bytes, batch_pages);
        bool answered = wanted && ask(survey, page, pages);
        for (size_t i = 0; i < pages; i++, page += page_bytes) {
            if (answered && !(wanted[i] & 1)) {
                visit_run(survey, run, page);
                run = page + page_bytes;
            }
        }
    }
    visit_run(survey, run, range.end);
}

/* Visits the runs in the request's categories, and gives the rest of the range if the kernel
   refuses, as before Linux 6.7. Its time goes by the page tables that exist, not by the length. */
static struct mdn_range scan_runs(const struct mdn_page_survey *survey, struct mdn_range range,
                                  struct mdn_scan_request request)
{
    enum { MOST_REGIONS = 32 };
    struct mdn_scan_region regions[MOST_REGIONS] = {0};
    request.bytes = sizeof request;
    request.end = mdn_align_up(range.end, mdn_os_page_bytes());
    request.regions = (uintptr_t)regions;
    request.most_regions = MOST_REGIONS;
    for (long count = MOST_REGIONS; count == MOST_REGIONS && range.start < range.end;) {
        request.start = mdn_align_down(range.start, mdn_os_page_bytes());
        if ((count = MDN_SYSCALL(pagemap_scan, survey->pagemap, MDN_PAGEMAP_SCAN, &request)) < 0)
            return range;
        for (long i = 0; i < count; i++) {
            uintptr_t end = mdn_min(regions[i].end, range.end);
            visit_run(survey, mdn_max(regions[i].start, range.start), end);
            range.start = end;
        }
    }
    return (struct mdn_range){mdn_max(range.start, request.walk_end), range.end};
}

static struct mdn_range scan_written_runs(const struct mdn_page_survey *survey,
                                          struct mdn_range range, uint64_t unwanted)
{
    unwanted |= MDN_PAGE_IS_FILE | MDN_PAGE_IS_ZERO;
    return scan_runs(survey, range,
                     (struct mdn_scan_request){
                         .inverted_categories = unwanted,
                         .all_categories = unwanted,
                         .any_categories = MDN_PAGE_IS_PRESENT | MDN_PAGE_IS_SWAPPED,
                     });
}

void mdn_os_each_written_run(const struct mdn_page_survey *survey, struct mdn_range range)
{
    /* Guards seem to be in swap. A kernel that cannot tell them apart refuses the first request. */
    if (survey->pagemap >= 0)
        range = scan_written_runs(survey, range, MDN_PAGE_IS_GUARD);
    if (survey->pagemap >= 0 && range.start < range.end)
        range = scan_written_runs(survey, range, 0);
    if (range.start < range.end)
        each_run(survey, range, survey->pagemap >= 0 ? ask_written : ask_resident_unless_swapped);
}

void mdn_os_each_resident_run(const struct mdn_page_survey *survey, struct mdn_range range)
{
    each_run(survey, range, ask_resident);
}

void mdn_os_each_guard_run(const struct mdn_page_survey *survey, struct mdn_range range)
{
    scan_runs(survey, range, (struct mdn_scan_request){.all_categories = MDN_PAGE_IS_GUARD});
}

static void add_word_after(const char *line, const char *label, struct listing *listing)
{
    const char *found = strstr(line, label);
    uintptr_t word = found ? mdn_leading_number(found + strlen(label), 16, 0) : 0;
    listing->failed |= word && !mdn_array_push(listing->items, &word, sizeof word);
}

/* "tfd: 5 events: 19 data: 7f3a5c000b70 ..." */
static void add_epoll_word(char *line, void *listing)
{
    add_word_after(line, " data:", listing);
}

/* "signal: 14/00007f3a5c000b70" */
static void add_timer_word(char *line, void *listing)
{
    if (strncmp(line, "signal:", strlen("signal:")) == 0)
        add_word_after(line, "/", listing);
}

static void add_words_of_file(int descriptor, void *data)
{
    static const char epoll[] = "anon_inode:[eventpoll]";
    struct listing *listing = data;
    char path[PATH_BYTES], target[sizeof epoll + 1] = "";
    snprintf(path, sizeof path, "%s/fd/%d", listing->folder, descriptor);
    MDN_SYSCALL(readlinkat, AT_FDCWD, path, target, sizeof epoll);
    if (strcmp(target, epoll) != 0)
        return;
    snprintf(path, sizeof path, "%s/fdinfo/%d", listing->folder, descriptor);
    if (mdn_os_each_line(path, add_epoll_word, listing) != 0)
        listing->failed = true;
}

bool mdn_os_list_kernel_words_in(const char *folder, struct mdn_array *words)
{
    struct listing listing = {folder, words, false};
    char path[PATH_BYTES];
    /* Only the process has this file, and only in kernels that can checkpoint. */
    snprintf(path, sizeof path, "%s/timers", strcmp(folder, OWN_FOLDER) ? folder : "/proc/self");
    int error = mdn_os_each_line(path, add_timer_word, &listing);
    snprintf(path, sizeof path, "%s/fd", folder);
    return (error == 0 || error == ENOENT) &&
           mdn_os_each_numbered_entry(path, add_words_of_file, &listing) == 0 && !listing.failed;
}

bool mdn_os_list_kernel_words(struct mdn_array *words)
{
    return mdn_os_list_kernel_words_in(OWN_FOLDER, words) ||
           (mdn_proc_proxy && mdn_proc_proxy->list_kernel_words(words));
}

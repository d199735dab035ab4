/* What /proc says about this process's memory, and about the words that it has left with the
   kernel. Nothing here allocates or changes errno. */
#ifndef MDN_OS_MAPPINGS_H
#define MDN_OS_MAPPINGS_H

#include "os/array.h"

struct mdn_mapping {
    struct mdn_range range;
    bool readable, writable, shared, has_file;
};

/* Fills an array of mdn_mapping, in order of address. False unless it has them all. */
bool mdn_os_list_mappings(struct mdn_array *mappings);

/* Tells the pages that may have been written from those that cannot have been. It keeps its
   memory from one use to the next. */
struct mdn_page_survey {
    long pagemap;             /* negative if it cannot be opened */
    struct mdn_array answers; /* for a batch of pages */
    void (*visit)(struct mdn_range pages, void *data);
    void *data;
};

void mdn_os_page_survey_begin(struct mdn_page_survey *survey);
void mdn_os_page_survey_end(struct mdn_page_survey *survey);

/* Visits the parts of a private mapping that have pages of their own, in memory or in swap. Where
   the kernel will not say, it visits more, but no guard that mdn_os_each_guard_run would find. */
void mdn_os_each_written_run(const struct mdn_page_survey *survey, struct mdn_range range);

/* Visits the parts of a shared mapping that are in memory, whoever brought them there. */
void mdn_os_each_resident_run(const struct mdn_page_survey *survey, struct mdn_range range);

/* Visits the guard regions of MADV_GUARD_INSTALL, which lie inside readable mappings. It finds none
   before Linux 6.15. */
void mdn_os_each_guard_run(const struct mdn_page_survey *survey, struct mdn_range range);

/* Appends, as uintptr_t, the data of every epoll registration and POSIX timer. False unless it
   has them all. */
bool mdn_os_list_kernel_words(struct mdn_array *words);

/* The two listings for another process, by its folder in /proc. */
bool mdn_os_list_mappings_in(const char *folder, struct mdn_array *mappings);
bool mdn_os_list_kernel_words_in(const char *folder, struct mdn_array *words);

/* Who makes the listings if this process cannot read /proc, as after chroot; or NULL. The checker
   sets it as it starts, to ask the command. */
extern MDN_HIDDEN const struct mdn_proc_proxy {
    bool (*list_mappings)(struct mdn_array *mappings);
    bool (*list_kernel_words)(struct mdn_array *words);
} * mdn_proc_proxy;

#endif

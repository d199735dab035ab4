/* The layouts and constants of PAGEMAP_SCAN(2const), which older headers lack. Private to this
   folder. */
#ifndef MDN_OS_PAGEMAP_SCAN_H
#define MDN_OS_PAGEMAP_SCAN_H

#include "os/base.h"

struct mdn_scan_request {
    uint64_t bytes, flags, start, end, walk_end, regions, most_regions, most_pages;
    uint64_t inverted_categories, all_categories, any_categories, returned_categories;
};

struct mdn_scan_region {
    uint64_t start, end, categories;
};

enum { MDN_SCAN_WP_MATCHING = 1 << 0, MDN_SCAN_CHECK_WPASYNC = 1 << 1 };

enum {
    MDN_PAGE_IS_WRITTEN = 1 << 1,
    MDN_PAGE_IS_FILE = 1 << 2,
    MDN_PAGE_IS_PRESENT = 1 << 3,
    MDN_PAGE_IS_SWAPPED = 1 << 4,
    MDN_PAGE_IS_ZERO = 1 << 5, /* the kernel's shared page of zeros */
    MDN_PAGE_IS_GUARD = 1 << 8,
};

#endif

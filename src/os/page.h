/* The size of the kernel's pages, which need not be that of the heap's. */
#ifndef MDN_OS_PAGE_H
#define MDN_OS_PAGE_H

#include "os/base.h"

size_t mdn_os_page_bytes(void);

#endif

#include "os/page.h"

#include <sys/auxv.h>

size_t mdn_os_page_bytes(void)
{
    static size_t page_bytes;
    if (!mdn_load(&page_bytes))
        mdn_store(&page_bytes, getauxval(AT_PAGESZ));
    return mdn_load(&page_bytes);
}

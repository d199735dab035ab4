#include "os/vfork.h"

#include "os/memory.h"
#include "os/syscall.h"
#include "os/thread.h"

/* The id of the process that owns this memory, in a page that every fork wipes; or NULL. */
static int *owner;

/* The host's process id when that was written. If it has changed, a fork that the host saw has
   wiped the page, and a wiped page says nothing of a later one. */
static int host_id_at_writing;

static void note_owner(int process_id, int host_id)
{
    int *page = mdn_load_acquire(&owner);
    if (page && !mdn_load(page))
        mdn_store(page, process_id);
    mdn_store_release(&host_id_at_writing, host_id);
}

void mdn_os_watch_for_vfork(void)
{
    int *page = mdn_os_map(sizeof *page), host_id = mdn_load(&mdn_host->process_id);
    if (page && MDN_SYSCALL(madvise_wipe, page, mdn_os_page_bytes(), MADV_WIPEONFORK) == 0)
        mdn_store_release(&owner, page);
    note_owner(host_id, host_id);
}

bool mdn_os_is_vfork_child(void)
{
    int process_id = mdn_os_process_id(), host_id = mdn_load(&mdn_host->process_id);
    if (process_id == host_id || host_id == mdn_load_acquire(&host_id_at_writing))
        note_owner(process_id, host_id);
    const int *page = mdn_load_acquire(&owner);
    return host_id && process_id != host_id && (!page || mdn_load(page) != process_id);
}

/* A descriptor can be closed in too many ways to follow. So each note names its file too, and is
   believed at the end only if the number still leads to that file. */
#include "check/descriptors.h"

#include <sys/stat.h>

#include "os/memory.h"
#include "os/syscall.h"
#include "os/vfork.h"

enum { MOST_DESCRIPTORS = 1 << 20 };

struct note {
    uint64_t device, inode;
    uint32_t stack;
};

static void *notes; /* by number. Only the thread that has just been given one writes its note. */
static int highest;

static struct note identify(int file)
{
    struct stat status;
    return MDN_SYSCALL(fstat, file, &status) == 0 ? (struct note){status.st_dev, status.st_ino, 0}
                                                  : (struct note){0};
}

void mdn_descriptors_note(int file, const struct mdn_origin *origin)
{
    struct note *all = mdn_os_map_once(&notes, MOST_DESCRIPTORS * sizeof *all);
    if (!all || file >= MOST_DESCRIPTORS || mdn_os_is_vfork_child())
        return;
    all[file] = identify(file);
    all[file].stack = mdn_channel_capture(origin);
    for (int seen = mdn_load(&highest); seen < file;)
        __atomic_compare_exchange_n(&highest, &seen, file, true, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED);
}

void mdn_descriptors_report(struct mdn_report *report)
{
    const struct note *all = mdn_load_acquire(&notes);
    for (int file = 0; all && file <= mdn_load(&highest); file++) {
        struct note now = all[file].stack ? identify(file) : (struct note){0};
        if (now.inode && now.inode == all[file].inode && now.device == all[file].device)
            mdn_report_add(report,
                           &(struct mdn_record){.type = MDN_RECORD_DESCRIPTOR,
                                                .address = (uint64_t)file,
                                                .stacks[MDN_ALLOCATION_STACK] = all[file].stack});
    }
}

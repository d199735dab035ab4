#include "os/pins.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "os/clock.h"
#include "os/file.h"
#include "os/syscall.h"

#define RING_NAME "anon_inode:[io_uring]"
#define HAS_RING "the process has an io_uring"
#define IS_BLIND "/proc/self cannot be read"

static void read_status(char *line, void *data)
{
    struct mdn_pin_search *search = data;
    const char *name = mdn_next_field(&line, ':');
    if (strcmp(name, "FDSize") == 0)
        search->descriptors = (int)mdn_leading_number(line, 10, 0);
    if (strcmp(name, "VmPin") == 0 && mdn_leading_number(line, 10, 0))
        search->finding = "the process has pinned memory";
}

static void read_mapping(char *line, void *data)
{
    struct mdn_pin_search *search = data;
    if (strstr(line, RING_NAME))
        search->finding = HAS_RING;
    if (strstr(line, "/[aio]"))
        search->finding = "the process has a context for asynchronous I/O";
}

/* A ring need not be mapped. The first two calls only spare most descriptors the third. */
static const char *examine(int descriptor)
{
    struct stat file = {0};
    long flags = MDN_SYSCALL(fcntl_status, descriptor, F_GETFL);
    if (flags == -EBADF || (flags >= 0 && (flags & O_ACCMODE) != O_RDWR) ||
        (MDN_SYSCALL(fstat, descriptor, &file) == 0 && S_ISSOCK(file.st_mode)))
        return NULL;
    char path[48], target[sizeof RING_NAME + 1] = "";
    snprintf(path, sizeof path, "/proc/thread-self/fd/%d", descriptor);
    long result = MDN_SYSCALL(readlinkat, AT_FDCWD, path, target, sizeof RING_NAME);
    if (result < 0 && result != -ENOENT)
        return IS_BLIND;
    return strcmp(target, RING_NAME) == 0 ? HAS_RING : NULL;
}

bool mdn_os_search_for_pins(struct mdn_pin_search *search, uint64_t until_ns)
{
    enum { DESCRIPTORS_PER_LOOK_AT_CLOCK = 64 };
    if (!search->descriptors &&
        (mdn_os_each_line("/proc/thread-self/status", read_status, search) != 0 ||
         mdn_os_each_line("/proc/thread-self/maps", read_mapping, search) != 0 ||
         !search->descriptors))
        search->finding = IS_BLIND;
    while (!search->finding && search->next_descriptor < search->descriptors) {
        search->finding = examine(search->next_descriptor++);
        if (search->next_descriptor % DESCRIPTORS_PER_LOOK_AT_CLOCK == 0 &&
            mdn_os_now_ns() >= until_ns)
            break;
    }
    return search->finding || search->next_descriptor == search->descriptors;
}

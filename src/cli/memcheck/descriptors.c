#include "cli/memcheck/descriptors.h"

#include <limits.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "cli/common/text.h"
#include "os/file.h"

struct listing {
    pid_t pid;
    struct mdn_descriptors found;
};

/* The kernel gives each socket its protocol's name as an attribute. */
static const char *family_of(const char *link)
{
    char protocol[32] = "";
    getxattr(link, "system.sockprotoname", protocol, sizeof protocol - 1);
    return mdn_text_begins(protocol, "UNIX")              ? "AF_UNIX"
           : mdn_text_is_among(protocol, " TCP UDP ")     ? "AF_INET"
           : mdn_text_is_among(protocol, " TCPv6 UDPv6 ") ? "AF_INET6"
                                                          : "unknown";
}

static void add(int number, void *data)
{
    struct listing *listing = data;
    char link[48], target[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/%d/fd/%d", listing->pid, number);
    if (readlink(link, target, sizeof target - 1) > 0)
        mdn_list_push(
            &listing->found,
            (struct mdn_descriptor){number, mdn_text_intern(target),
                                    mdn_text_begins(target, "socket:") ? family_of(link) : NULL});
}

static int compare_numbers(const void *left, const void *right)
{
    const struct mdn_descriptor *a = left, *b = right;
    return (a->number < b->number) - (a->number > b->number);
}

struct mdn_descriptors mdn_descriptors_of(pid_t pid)
{
    struct listing listing = {.pid = pid};
    char folder[32];
    snprintf(folder, sizeof folder, "/proc/%d/fd", pid);
    mdn_os_each_numbered_entry(folder, add, &listing);
    if (listing.found.count)
        qsort(listing.found.at, listing.found.count, sizeof *listing.found.at, compare_numbers);
    return listing.found;
}

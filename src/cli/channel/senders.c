/* Finding a sender in /proc. It knows its id only in its own PID namespace, so it is sought among
   all processes, by that id and by where it has the mailbox. */
#include <stdio.h>
#include <string.h>

#include "cli/channel/inbox.h"
#include "os/file.h"

struct search {
    const struct mdn_inbox *inbox;
    struct mdn_caller caller;
    bool fits; /* the file that is being read */
    size_t matches;
    pid_t match;
};

/* "NSpid:\t4711\t1" lists its ids from our namespace inwards. Old kernels have only "Pid:". */
static void read_status(char *line, void *data)
{
    struct search *search = data;
    if (strncmp(line, "NSpid:\t", 7) == 0 || strncmp(line, "Pid:\t", 5) == 0)
        search->fits =
            mdn_leading_number(strrchr(line, '\t'), 10, 0) == search->caller.own_process_id;
}

/* The inode is the fifth field. */
static void read_mapping(char *line, void *data)
{
    struct search *search = data;
    if (mdn_leading_number(line, 16, 0) != search->caller.mailbox_address ||
        (!strstr(line, " /SYSV") && !strstr(line, " /memfd:midden")))
        return;
    for (int field = 0; field < 4; field++)
        mdn_next_field(&line, ' ');
    const struct mdn_reader *readers = search->inbox->readers;
    for (size_t i = 0; i < MDN_READERS; i++)
        search->fits |= readers[i].mailbox && mdn_leading_number(line, 10, 0) == readers[i].inode;
}

static bool file_fits(struct search *search, pid_t pid, const char *file,
                      void (*read)(char *line, void *data))
{
    char path[48];
    snprintf(path, sizeof path, "/proc/%d/%s", pid, file);
    search->fits = false;
    mdn_os_each_line(path, read, search);
    return search->fits;
}

static void consider(int pid, void *data)
{
    struct search *search = data;
    if (file_fits(search, pid, "status", read_status) &&
        file_fits(search, pid, "maps", read_mapping)) {
        search->matches++;
        search->match = pid;
    }
}

pid_t mdn_inbox_find_process(const struct mdn_inbox *inbox, struct mdn_caller caller)
{
    struct search search = {.inbox = inbox, .caller = caller};
    return mdn_os_each_numbered_entry("/proc", consider, &search) == 0 && search.matches == 1
               ? search.match
               : 0;
}

bool mdn_inbox_is_mapped_by(const struct mdn_inbox *inbox, pid_t pid, uint64_t address)
{
    struct search search = {.inbox = inbox, .caller.mailbox_address = address};
    return file_fits(&search, pid, "maps", read_mapping);
}

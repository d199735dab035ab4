/* The asker knows its id only in its own PID namespace, so it is sought among all processes. One
   from another namespace may have the same id and the same mailbox. Then there is no answer, since
   the wrong one's mappings would make live blocks look lost. */
#include "cli/check/listings.h"

#include <stdlib.h>
#include <string.h>

#include "os/file.h"
#include "os/mappings.h"

struct search {
    const struct mdn_inbox *inbox;
    int own_id;
    bool has_own_id, has_mailbox; /* of the process that is being read */
    size_t matches;
    char folder[32];
};

/* "NSpid:\t4711\t1" lists its ids from our namespace inwards. Old kernels have only "Pid:". */
static void read_status(char *line, void *data)
{
    struct search *search = data;
    if (strncmp(line, "NSpid:\t", 7) == 0 || strncmp(line, "Pid:\t", 5) == 0)
        search->has_own_id =
            mdn_leading_number(strrchr(line, '\t'), 10, 0) == (uint64_t)search->own_id;
}

/* The inode is the fifth field. */
static void read_mapping(char *line, void *data)
{
    struct search *search = data;
    if (!strstr(line, " /SYSV") && !strstr(line, " /memfd:midden"))
        return;
    for (int field = 0; field < 4; field++)
        mdn_next_field(&line, ' ');
    const struct mdn_reader *readers = search->inbox->readers;
    for (size_t i = 0; i < MDN_READERS; i++)
        search->has_mailbox |=
            readers[i].mailbox && mdn_leading_number(line, 10, 0) == readers[i].inode;
}

static void consider(int pid, void *data)
{
    struct search *search = data;
    char path[48];
    search->has_own_id = search->has_mailbox = false;
    snprintf(path, sizeof path, "/proc/%d/status", pid);
    mdn_os_each_line(path, read_status, search);
    snprintf(path, sizeof path, "/proc/%d/maps", pid);
    if (search->has_own_id)
        mdn_os_each_line(path, read_mapping, search);
    if (search->has_mailbox) {
        search->matches++;
        snprintf(search->folder, sizeof search->folder, "/proc/%d", pid);
    }
}

void mdn_listings_reply(const struct mdn_question *question, const struct mdn_inbox *inbox,
                        FILE *reply)
{
    struct search search = {.inbox = inbox, .own_id = question->process_id};
    struct mdn_array items = {0};
    bool wants_mappings = question->listing == MDN_LISTING_OF_MAPPINGS;
    bool is_whole = mdn_os_each_numbered_entry("/proc", consider, &search) == 0 &&
                    search.matches == 1 &&
                    (wants_mappings ? mdn_os_list_mappings_in(search.folder, &items)
                                    : mdn_os_list_kernel_words_in(search.folder, &items));
    uint64_t count = is_whole ? items.count : MDN_NO_LISTING;
    fwrite(&count, sizeof count, 1, reply);
    if (is_whole && count)
        fwrite(items.items, wants_mappings ? sizeof(struct mdn_mapping) : sizeof(uintptr_t), count,
               reply);
    mdn_array_destroy(&items);
}

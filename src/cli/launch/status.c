#include "cli/launch/status.h"

#include <stdio.h>
#include <string.h>

#include "cli/common/text.h"
#include "os/file.h"

struct search {
    const char *name;
    char *value;
    size_t room_bytes;
    bool is_found;
};

static void read_line(char *line, void *data)
{
    struct search *search = data;
    size_t length = strlen(search->name);
    if (!mdn_text_begins(line, search->name) || !mdn_text_begins(line + length, ":\t"))
        return;
    snprintf(search->value, search->room_bytes, "%s", line + length + strlen(":\t"));
    search->is_found = true;
}

bool mdn_status_field(pid_t pid, const char *name, char *value, size_t room_bytes)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/status", pid);
    struct search search = {name, value, room_bytes, false};
    mdn_os_each_line(path, read_line, &search);
    return search.is_found;
}

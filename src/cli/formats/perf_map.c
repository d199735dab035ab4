#include "cli/formats/perf_map.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/common/memory.h"

enum { NS_PER_SECOND = 1000000000, LINE_BYTES = 8192 };

/* Anyone can make a file in /tmp, and ids are reused. Root takes any user's, since a service that
   it starts may have changed its user. A file's time may be rounded down to a second. */
static FILE *open_map(int process_id, uint64_t start_unix_ns)
{
    char path[32];
    snprintf(path, sizeof path, "/tmp/perf-%d.map", process_id);
    int descriptor = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (descriptor < 0)
        return NULL;
    struct stat status;
    if (fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode) &&
        (status.st_uid == geteuid() || !status.st_uid || !geteuid()) &&
        (uint64_t)status.st_mtime + 1 >= start_unix_ns / NS_PER_SECOND)
        return mdn_needed(fdopen(descriptor, "r"));
    close(descriptor);
    return NULL;
}

bool mdn_perf_map_exists(int process_id, uint64_t start_unix_ns)
{
    FILE *map = open_map(process_id, start_unix_ns);
    return map && fclose(map) == 0;
}

/* Takes the blanks after it too. */
static bool take_number(char **text, uint64_t *number)
{
    if (!isxdigit((unsigned char)**text))
        return false;
    *number = strtoull(*text, text, 16);
    size_t blanks = strspn(*text, " \t");
    *text += blanks;
    return blanks > 0;
}

static size_t first_at_or_above(const struct mdn_generated_place *places, size_t count,
                                uint64_t address)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (places[middle].address < address)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static void apply_line(char *line, struct mdn_generated_place *places, size_t count)
{
    uint64_t start, bytes;
    for (size_t length = strlen(line); length && isspace((unsigned char)line[length - 1]);)
        line[--length] = '\0';
    line += strspn(line, " \t");
    if (!take_number(&line, &start) || !take_number(&line, &bytes) || !*line)
        return;
    for (size_t i = first_at_or_above(places, count, start);
         i < count && places[i].address - start < bytes; i++) {
        free(places[i].name);
        places[i].name = mdn_needed(strdup(line));
    }
}

void mdn_perf_map_name(int process_id, uint64_t start_unix_ns, struct mdn_generated_place *places,
                       size_t count)
{
    FILE *map = count ? open_map(process_id, start_unix_ns) : NULL;
    if (!map)
        return;
    /* A longer line comes in pieces, and its name is cut. */
    char line[LINE_BYTES];
    for (bool begins_line = true; fgets(line, sizeof line, map);) {
        bool ends_line = strchr(line, '\n');
        if (begins_line)
            apply_line(line, places, count);
        begins_line = ends_line;
    }
    fclose(map);
}

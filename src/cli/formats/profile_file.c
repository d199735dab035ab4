#include "cli/formats/profile_file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/output.h"
#include "cli/common/text.h"
#include "os/base.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "rows are stored as they are in memory");

/* As in PNG, the odd bytes show up a transfer that took the file for text. */
static const char magic[8] = {'\x89', 'M', 'D', 'N', 'P', '\r', '\n', '\x1a'};

#define MOST_FILE_BYTES (UINT64_C(1) << 30)

struct header {
    char magic[8];
    uint64_t version, file_bytes;
};

/* The tables after the summary, in their order in the file. */
#define EACH_TABLE(DO)                                                                             \
    DO(text) DO(frames) DO(stacks) DO(sites) DO(moments) DO(pauses) DO(holders) DO(path)

static size_t padded(size_t bytes)
{
    return (bytes + 7) / 8 * 8;
}

struct writer {
    FILE *stream;
    uLong checksum;
};

static void put(struct writer *writer, const void *data, size_t bytes)
{
    if (!bytes)
        return;
    fwrite(data, 1, bytes, writer->stream);
    writer->checksum = crc32_z(writer->checksum, data, bytes);
}

static void put_table(struct writer *writer, const void *rows, size_t count, size_t row_bytes)
{
    put(writer, (uint64_t[]){count, row_bytes}, 2 * sizeof(uint64_t));
    put(writer, rows, count * row_bytes);
    put(writer, &(uint64_t){0}, padded(count * row_bytes) - count * row_bytes);
}

void mdn_profile_write(const struct mdn_profile *profile, const char *path)
{
    const size_t table_head_bytes = 2 * sizeof(uint64_t);
    struct header header = {.version = MDN_PROFILE_VERSION};
    memcpy(header.magic, magic, sizeof magic);
    header.file_bytes =
        sizeof header + table_head_bytes + sizeof profile->summary + sizeof(uint64_t);
#define COUNT(table)                                                                               \
    header.file_bytes +=                                                                           \
        table_head_bytes + padded(profile->table.count * sizeof *profile->table.at);
    EACH_TABLE(COUNT)

    struct mdn_output output = mdn_output_open(path);
    struct writer writer = {output.stream, 0};
    put(&writer, &header, sizeof header);
    put_table(&writer, &profile->summary, 1, sizeof profile->summary);
#define PUT(table)                                                                                 \
    put_table(&writer, profile->table.at, profile->table.count, sizeof *profile->table.at);
    EACH_TABLE(PUT)
    put(&writer, &(uint64_t){writer.checksum}, sizeof(uint64_t));
    mdn_output_close(&output);
}

struct reader {
    const char *path;
    const char *at, *end;
};

static void require(const struct reader *reader, bool holds, const char *complaint)
{
    if (!holds)
        mdn_cli_fail(EXIT_FAILURE, "%s is damaged: %s", reader->path, complaint);
}

/* Counts the bytes that there were. zlib passes on a file that is not compressed. */
static size_t read_bytes(gzFile file, const char *path, void *to, size_t bytes)
{
    int count = gzread(file, to, (unsigned)bytes), error;
    gzerror(file, &error);
    if (error == Z_ERRNO)
        mdn_cli_fail(EXIT_FAILURE, "cannot read %s: %s", path, strerror(errno));
    if (count < 0)
        mdn_cli_fail(EXIT_FAILURE, "%s is damaged: it cannot be decompressed", path);
    return (size_t)count;
}

static void check_header(const struct header *header, size_t bytes, const char *path)
{
    enum { LETTERS = 5 };
    if (!bytes)
        mdn_cli_fail(EXIT_FAILURE, "%s is empty, not a Midden profile", path);
    if (memcmp(header->magic, magic, bytes < LETTERS ? bytes : LETTERS) != 0)
        mdn_cli_fail(EXIT_FAILURE,
                     "%s is not a Midden profile; `midden profile` and `midden snapshot` make them",
                     path);
    if (bytes < sizeof *header)
        mdn_cli_fail(EXIT_FAILURE, "%s is truncated: it ends within its header", path);
    if (memcmp(header->magic, magic, sizeof magic) != 0)
        mdn_cli_fail(EXIT_FAILURE, "%s is damaged: it has been converted as if it were text", path);
    if (header->version != MDN_PROFILE_VERSION)
        mdn_cli_fail(EXIT_FAILURE,
                     "%s is in version %" PRIu64 " of the profile format, and this midden reads %d",
                     path, header->version, MDN_PROFILE_VERSION);
    if (header->file_bytes < sizeof *header + sizeof(uint64_t) ||
        header->file_bytes > MOST_FILE_BYTES)
        mdn_cli_fail(EXIT_FAILURE, "%s is damaged: its length is impossible", path);
}

/* The file's bytes, from malloc, with the reader set to its tables. */
static char *load(struct reader *reader, gzFile file)
{
    const char *path = reader->path;
    struct header header;
    size_t header_bytes = read_bytes(file, path, &header, sizeof header);
    check_header(&header, header_bytes, path);
    /* The length may be damaged, so memory is taken only as the bytes come. */
    char *content = memcpy(mdn_zeroed(sizeof header, 1), &header, sizeof header);
    size_t bytes = sizeof header;
    for (size_t room = bytes; bytes == room && bytes <= header.file_bytes;) {
        room = 2 * room > header.file_bytes ? header.file_bytes + 1 : 2 * room;
        content = mdn_needed(realloc(content, room));
        bytes += read_bytes(file, path, content + bytes, room - bytes);
    }
    gzclose(file);
    if (bytes < header.file_bytes)
        mdn_cli_fail(EXIT_FAILURE, "%s is truncated: it has %zu of its %" PRIu64 " bytes", path,
                     bytes, header.file_bytes);
    require(reader, bytes == header.file_bytes, "something has been added to its end");
    uint64_t checksum;
    reader->at = content + sizeof header;
    reader->end = content + bytes - sizeof checksum;
    memcpy(&checksum, reader->end, sizeof checksum);
    require(reader, checksum == crc32_z(0, (const Bytef *)content, bytes - sizeof checksum),
            "its checksum is wrong");
    return content;
}

/* Fields that a later release has added are skipped. Those that an earlier one lacked are 0, and
   its missing tables are empty. */
static void *take_table(struct reader *reader, size_t *count, size_t row_bytes)
{
    uint64_t head[2] = {0, row_bytes};
    if (reader->at != reader->end) {
        require(reader, (size_t)(reader->end - reader->at) >= sizeof head, "a table is missing");
        memcpy(head, reader->at, sizeof head);
        reader->at += sizeof head;
    }
    /* A row has at least one whole field, which bounds the memory that a small file can ask for. */
    size_t left = (size_t)(reader->end - reader->at) / 8 * 8, stored_bytes = head[1];
    require(reader,
            stored_bytes && (stored_bytes >= row_bytes || stored_bytes % sizeof(uint64_t) == 0) &&
                head[0] <= left / stored_bytes,
            "a table does not fit");
    *count = head[0];
    char *rows = mdn_zeroed(*count, row_bytes);
    for (size_t i = 0; i < *count; i++)
        memcpy(rows + i * row_bytes, reader->at + i * stored_bytes,
               mdn_min(row_bytes, stored_bytes));
    reader->at += padded(*count * stored_bytes);
    return rows;
}

static bool is_name(const struct mdn_profile *profile, uint64_t name)
{
    return name < profile->text.count && (!name || !profile->text.at[name - 1]);
}

/* Whether a row refers to an earlier one, at the end of a chain that is not too long. */
static bool follows(uint16_t *depths, size_t row, uint64_t earlier)
{
    if (!row || earlier >= row)
        return !row && !earlier;
    depths[row] = depths[earlier] + 1;
    return depths[row] <= MDN_PROFILE_MOST_DEPTH;
}

static void check_stacks(const struct reader *reader, const struct mdn_profile *profile)
{
    for (size_t i = 0; i < profile->frames.count; i++) {
        const struct mdn_profile_frame *frame = &profile->frames.at[i];
        require(reader,
                is_name(profile, frame->function) && is_name(profile, frame->file) &&
                    is_name(profile, frame->module),
                "a frame's name is missing");
    }
    uint16_t *depths = mdn_zeroed(profile->stacks.count, sizeof *depths);
    for (size_t i = 0; i < profile->stacks.count; i++)
        require(reader,
                follows(depths, i, profile->stacks.at[i].caller) &&
                    profile->stacks.at[i].frame < profile->frames.count,
                "a stack is broken");
    free(depths);
    for (size_t i = 0; i < profile->sites.count; i++)
        require(reader, profile->sites.at[i].stack < profile->stacks.count, "a stack is missing");
}

static void check_holders(const struct reader *reader, const struct mdn_profile *profile)
{
    uint16_t *depths = mdn_zeroed(profile->holders.count, sizeof *depths);
    for (size_t i = 0; i < profile->holders.count; i++) {
        const struct mdn_profile_holder *holder = &profile->holders.at[i];
        require(reader,
                follows(depths, i, holder->parent) && holder->kind < MDN_HOLDER_KINDS &&
                    is_name(profile, holder->name) && is_name(profile, holder->module) &&
                    holder->site < profile->sites.count &&
                    holder->other_site < profile->sites.count,
                "a holder is broken");
    }
    free(depths);
    for (size_t i = 0; i < profile->path.count; i++)
        require(reader, profile->path.at[i].holder < profile->holders.count, "its path is broken");
}

void mdn_profile_clean_text(struct mdn_profile *profile)
{
    /* A report has a copy of a name for each row that uses it. */
    for (size_t at = 0, length = 0; at < profile->text.count; at++) {
        if (length == MDN_PROFILE_MOST_NAME_BYTES)
            profile->text.at[at] = '\0';
        length = profile->text.at[at] ? length + 1 : 0;
    }
    for (size_t at = 0; at < profile->text.count;)
        at += strlen(mdn_text_clean(profile->text.at + at, MDN_TEXT_FOR_PROFILE)) + 1;
}

gzFile mdn_profile_open(const char *path)
{
    gzFile file = strcmp(path, "-") == 0 ? gzdopen(STDIN_FILENO, "r") : gzopen(path, "r");
    if (!file)
        mdn_cli_fail(EXIT_FAILURE, "cannot read %s: %s", path, strerror(errno));
    return file;
}

bool mdn_profile_may_be_next(gzFile file)
{
    int first = gzgetc(file);
    return first < 0 || (char)gzungetc(first, file) == magic[0];
}

struct mdn_profile mdn_profile_read(const char *path)
{
    return mdn_profile_read_from(mdn_profile_open(path), path);
}

struct mdn_profile mdn_profile_read_from(gzFile file, const char *path)
{
    struct reader reader = {.path = path};
    struct mdn_profile profile;
    char *content = load(&reader, file);
    size_t summaries;
    struct mdn_profile_summary *summary = take_table(&reader, &summaries, sizeof *summary);
    profile.summary = *summary;
    free(summary);
#define TAKE(table)                                                                                \
    profile.table.at = take_table(&reader, &profile.table.count, sizeof *profile.table.at);
    EACH_TABLE(TAKE)
    free(content);
    if (!profile.holders.count)
        mdn_list_push(&profile.holders, (struct mdn_profile_holder){0});

    require(&reader,
            summaries == 1 && profile.frames.count && profile.stacks.count && profile.sites.count &&
                profile.text.count,
            "a table is empty");
    require(&reader, !profile.text.at[0] && !profile.text.at[profile.text.count - 1],
            "a name has no end");
    require(&reader,
            is_name(&profile, profile.summary.program) && profile.summary.occasion < MDN_OCCASIONS,
            "its summary is broken");
    check_stacks(&reader, &profile);
    check_holders(&reader, &profile);
    mdn_profile_clean_text(&profile);
    return profile;
}

size_t mdn_profile_moment_at(const struct mdn_profile *profile, uint64_t time_ns)
{
    size_t row = 0;
    while (row + 1 < profile->moments.count && profile->moments.at[row].time_ns < time_ns)
        row++;
    return row;
}

struct mdn_profile mdn_profile_copy(const struct mdn_profile *profile)
{
    struct mdn_profile copy = {.summary = profile->summary};
#define COPY(table)                                                                                \
    for (size_t i = 0; i < profile->table.count; i++)                                              \
        mdn_list_push(&copy.table, profile->table.at[i]);
    EACH_TABLE(COPY)
    return copy;
}

void mdn_profile_free(struct mdn_profile *profile)
{
#define FREE(table) free(profile->table.at);
    EACH_TABLE(FREE)
}

#include "cli/formats/trace.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/common/block_table.h"
#include "cli/common/memory.h"
#include "cli/common/number.h"
#include "cli/formats/text_file.h"

enum { HEADER_LINES = 4, HEADER_LINE_OF_COUNT = 2, MOST_REQUESTS = 200000000 };
enum { LONGEST_LINE = 100, NO_BREAK_SPACE = 0xa0, DOS_END_OF_FILE = 0x1a };

struct reader {
    struct mdn_alloc_trace trace;
    struct mdn_text_file *file;
    uint64_t line_number;
    char line[LONGEST_LINE + 1];
    struct mdn_block_table live; /* by id; each one's `id` field is its slot */
    uint32_t *spare_slots;
    size_t spare_count;
    uint64_t live_bytes;
};

/* Names the file, the latest line and what is wrong with it, and exits. */
static _Noreturn MDN_PRINTF(2) void refuse(const struct reader *reader, const char *format, ...)
{
    char cause[200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    mdn_cli_fail(EXIT_FAILURE, "%s, line %" PRIu64 ": %s: \"%s\"", reader->trace.path,
                 reader->line_number, cause, reader->line);
}

/* Takes the rest of a blank that has several bytes. A no-break space may be in UTF-8 or Latin-1. */
static bool take_blank(struct mdn_text_file *file, int byte)
{
    return byte == ' ' || byte == '\t' || byte == '\f' || byte == '\v' || byte == NO_BREAK_SPACE ||
           byte == DOS_END_OF_FILE || (byte == 0xc2 && mdn_text_file_skip(file, "\xa0")) ||
           (byte == 0xef && mdn_text_file_skip(file, &MDN_BYTE_ORDER_MARK[1]));
}

/* The next line that has words, in printable ASCII with one space between them and no comment. NULL
   at the end. */
static const char *next_line(struct reader *reader)
{
    for (int byte; (byte = mdn_text_file_next(reader->file)) != EOF;) {
        reader->line_number++;
        memset(reader->line, 0, sizeof reader->line);
        size_t length = 0;
        bool in_comment = false, follows_blank = false;
        for (; byte != EOF && byte != '\n'; byte = mdn_text_file_next(reader->file)) {
            in_comment |= byte == '#';
            if (in_comment || take_blank(reader->file, byte)) {
                follows_blank = length > 0;
                continue;
            }
            if (length + follows_blank >= LONGEST_LINE)
                refuse(reader, "the line is too long to be a request");
            if (follows_blank)
                reader->line[length++] = ' ';
            reader->line[length++] = (char)(byte > ' ' && byte <= '~' ? byte : '?');
            follows_blank = false;
        }
        if (length)
            return reader->line;
    }
    return NULL;
}

/* Reads a space and a number, and moves past them. */
static uint64_t take_number(const struct reader *reader, const char **text, const char *name)
{
    if (!**text)
        refuse(reader, "the %s is missing", name);
    char word[LONGEST_LINE];
    size_t length = 0;
    for (++*text; **text && **text != ' '; ++*text)
        word[length++] = **text;
    word[length] = '\0';
    uint64_t value;
    if (!isdigit(*word) || !mdn_parse_whole(word, 10, &value))
        refuse(reader, "the %s must be a whole number, 0 or more", name);
    if (errno == ERANGE)
        refuse(reader, "the %s does not fit in 64 bits", name);
    return value;
}

static uint32_t take_slot(struct reader *reader)
{
    if (reader->spare_count)
        return reader->spare_slots[--reader->spare_count];
    reader->spare_slots =
        mdn_list_grow(reader->spare_slots, reader->trace.slot_count, sizeof(uint32_t));
    return (uint32_t)reader->trace.slot_count++;
}

static void append(struct reader *reader, struct mdn_request request, uint64_t id)
{
    struct mdn_alloc_trace *trace = &reader->trace;
    if (trace->request_count == MOST_REQUESTS)
        refuse(reader, "a trace holds at most %d requests", MOST_REQUESTS);
    trace->requests = mdn_list_grow(trace->requests, trace->request_count, sizeof request);
    trace->ids = mdn_list_grow(trace->ids, trace->request_count, sizeof id);
    trace->requests[trace->request_count] = request;
    trace->ids[trace->request_count++] = id;
    trace->total_bytes += request.bytes;
    if (reader->live_bytes > trace->peak_live_bytes) {
        trace->peak_live_bytes = reader->live_bytes;
        trace->peak_step = trace->request_count;
    }
}

static void take_request(struct reader *reader, const char *text)
{
    static const char letters[] = "arf"; /* in the order of enum mdn_request_kind */
    const char *letter = strchr(letters, tolower(*text++));
    if (!letter || (*text && *text != ' '))
        refuse(reader, "expected `a ID BYTES`, `r ID BYTES` or `f ID`");
    unsigned kind = (unsigned)(letter - letters);
    uint64_t id = take_number(reader, &text, "id");
    uint64_t bytes = kind == MDN_REQUEST_FREE ? 0 : take_number(reader, &text, "size");
    if (*text)
        refuse(reader, "there is more after the request");
    if (bytes > UINT32_MAX)
        refuse(reader, "the size is too large, as a region holds at most 4 GiB");

    struct mdn_known_block *block = mdn_block_table_find(&reader->live, id);
    if (kind == MDN_REQUEST_ALLOC) {
        if (block)
            refuse(reader, "id %" PRIu64 " is already allocated", id);
        block = mdn_block_table_add(&reader->live, id);
        block->id = take_slot(reader);
    } else if (!block) {
        refuse(reader, "unknown id %" PRIu64 ": never allocated, or already freed", id);
    }
    reader->live_bytes += bytes - block->bytes;
    block->bytes = bytes;
    append(reader, (struct mdn_request){kind & 3, block->id & 0x3fffffff, (uint32_t)bytes}, id);
    if (kind == MDN_REQUEST_FREE) {
        reader->spare_slots[reader->spare_count++] = (uint32_t)block->id;
        mdn_block_table_remove(&reader->live, block);
    }
}

static bool is_header_line(const char *text)
{
    return text && !text[strspn(text, "0123456789.-")];
}

struct mdn_alloc_trace mdn_alloc_trace_read(const char *path)
{
    struct reader reader = {
        .trace.path = path,
        .file = mdn_text_file_open(path, strcmp(path, "-") ? -1 : STDIN_FILENO, EXIT_FAILURE)};
    const char *text = next_line(&reader);
    if (!text)
        mdn_cli_fail(EXIT_FAILURE, "%s is empty", path);

    /* Nothing is sized by the header, whose counts could be anything. */
    bool has_header = is_header_line(text);
    uint64_t promised_count = 0;
    for (int i = 0; has_header && i < HEADER_LINES; i++, text = next_line(&reader)) {
        if (!is_header_line(text))
            refuse(&reader, "a .rep header has four lines of one number, not %d", i);
        if (i == HEADER_LINE_OF_COUNT)
            promised_count = strtoull(text, NULL, 10);
    }
    for (; text; text = next_line(&reader))
        take_request(&reader, text);
    if (has_header && promised_count != reader.trace.request_count)
        fprintf(stderr, "midden: warning: %s has %zu requests, but its header says %" PRIu64 "\n",
                path, reader.trace.request_count, promised_count);

    mdn_text_file_close(reader.file);
    mdn_block_table_clear(&reader.live);
    free(reader.spare_slots);
    return reader.trace;
}

void mdn_alloc_trace_destroy(struct mdn_alloc_trace *trace)
{
    free(trace->requests);
    free(trace->ids);
}

/* Courses publish traces that bend the format, since their drivers read them with scanf and keep an
   array of pointers by id. Such a trace means here what it means to those drivers. */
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

enum { HEADER_NUMBERS = 4, PLACE_OF_COUNT = 2, MOST_REQUESTS = 200000000, SLOT_MASK = 0x1fffffff };
enum { LONGEST_LINE = 100, NO_BREAK_SPACE = 0xa0, DOS_END_OF_FILE = 0x1a };

/* What the drivers take in silence, though it may be a mistake. */
enum oddity { UNKNOWN_FREE, LIVE_ALLOC, NO_SIZE, ODDITIES };

static const char *const oddity_texts[ODDITIES] = {
    [UNKNOWN_FREE] = "a free of an id that is not allocated is taken as free(NULL)",
    [LIVE_ALLOC] = "allocating an id that is already allocated leaks its block",
    [NO_SIZE] = "a missing size is taken from the request before",
};

struct reader {
    struct mdn_alloc_trace trace;
    struct mdn_text_file *file;
    uint64_t line_number;
    char line[LONGEST_LINE + 1];
    struct mdn_block_table live; /* by id; each one's `id` field is its slot */
    uint32_t *spare_slots;
    size_t spare_count;
    uint64_t live_bytes;
    const char *rest; /* of the line */
    bool has_header;
    uint64_t promised_count, read_count; /* of requests, writes included */
    uint64_t last_bytes;
    struct {
        uint64_t count, first_line_number;
    } oddities[ODDITIES];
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

/* Moves to the next word, on this line or a later one. False at the end of the file. */
static bool find_word(struct reader *reader)
{
    if (!reader->rest || !*reader->rest)
        reader->rest = next_line(reader);
    return reader->rest != NULL;
}

static void pass(struct reader *reader, size_t length)
{
    reader->rest += length + (reader->rest[length] == ' ');
}

static void note(struct reader *reader, enum oddity oddity)
{
    if (!reader->oddities[oddity].count++)
        reader->oddities[oddity].first_line_number = reader->line_number;
}

static uint64_t take_number(struct reader *reader, const char *name)
{
    if (!*reader->rest)
        refuse(reader, "the %s is missing", name);
    char word[LONGEST_LINE + 1] = "";
    size_t length = strcspn(reader->rest, " ");
    memcpy(word, reader->rest, length);
    pass(reader, length);
    uint64_t value;
    if (!isdigit(*word) || !mdn_parse_whole(word, 10, &value))
        refuse(reader, "the %s must be a whole number, 0 or more", name);
    if (errno == ERANGE)
        refuse(reader, "the %s does not fit in 64 bits", name);
    return value;
}

/* In a .rep file, scanf fails at the next request's letter and leaves its variable as it was. */
static uint64_t take_size(struct reader *reader)
{
    if (reader->has_header && !*reader->rest)
        note(reader, NO_SIZE);
    else
        reader->last_bytes = take_number(reader, "size");
    if (reader->last_bytes > UINT32_MAX)
        refuse(reader, "the size is too large, as a region holds at most 4 GiB");
    return reader->last_bytes;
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
    if (!trace->mark_count ||
        mdn_alloc_trace_line(trace, trace->request_count) != reader->line_number) {
        trace->marks = mdn_list_grow(trace->marks, trace->mark_count, sizeof *trace->marks);
        trace->marks[trace->mark_count++] =
            (struct mdn_line_mark){trace->request_count, reader->line_number};
    }
    trace->requests[trace->request_count] = request;
    trace->ids[trace->request_count++] = id;
    trace->total_bytes += request.bytes;
    if (reader->live_bytes > trace->peak_live_bytes) {
        trace->peak_live_bytes = reader->live_bytes;
        trace->peak_step = trace->request_count;
    }
}

static void add_free(struct reader *reader, uint64_t id, bool is_null)
{
    struct mdn_known_block *block = is_null ? NULL : mdn_block_table_find(&reader->live, id);
    uint32_t slot = block ? (uint32_t)block->id : take_slot(reader);
    if (block) {
        reader->live_bytes -= block->bytes;
        mdn_block_table_remove(&reader->live, block);
    } else if (!is_null) {
        note(reader, UNKNOWN_FREE);
    }
    append(reader, (struct mdn_request){.kind = MDN_REQUEST_FREE, .slot = slot & SLOT_MASK}, id);
    reader->spare_slots[reader->spare_count++] = slot;
}

static void add_sized(struct reader *reader, uint64_t id, uint64_t bytes, bool is_realloc)
{
    struct mdn_known_block *block = mdn_block_table_find(&reader->live, id);
    bool is_new = !block || !is_realloc;
    if (!block)
        block = mdn_block_table_add(&reader->live, id);
    else if (is_new)
        note(reader, LIVE_ALLOC);
    if (is_new)
        block->id = take_slot(reader);
    reader->live_bytes += bytes - (is_new ? 0 : block->bytes);
    block->bytes = bytes;
    struct mdn_request request = {
        .kind = is_new ? MDN_REQUEST_ALLOC : MDN_REQUEST_RESIZE,
        .slot = block->id & SLOT_MASK,
        .is_by_realloc = is_new && is_realloc,
        .bytes = (uint32_t)bytes,
    };
    append(reader, request, id);
}

/* `w` is a write to a block, in MIT's traces. The checked run writes every block anyway. */
static bool starts_request(const struct reader *reader)
{
    return strchr(reader->has_header ? "arfw" : "arf", tolower(*reader->rest)) &&
           (reader->has_header || !isalpha(reader->rest[1]));
}

static void take_request(struct reader *reader)
{
    if (!starts_request(reader))
        refuse(reader, "expected `a ID BYTES`, `r ID BYTES` or `f ID`");
    int letter = tolower(*reader->rest);
    size_t length = 1;
    while (isalpha(reader->rest[length]))
        length++;
    pass(reader, length);
    reader->read_count++;

    bool is_null = letter == 'f' && *reader->rest == '-';
    reader->rest += is_null;
    uint64_t id = take_number(reader, "id"), bytes = letter == 'f' ? 0 : take_size(reader);
    if (letter == 'f')
        add_free(reader, is_null ? 0 - id : id, is_null);
    else if (letter != 'w')
        add_sized(reader, id, bytes, letter == 'r');

    /* A .rep file is a stream of words. In a script, words after a request are a remark. */
    if (isdigit(*reader->rest))
        refuse(reader, "there is more after the request");
    if (!reader->has_header)
        reader->rest = NULL;
}

static size_t header_number_length(const char *text)
{
    size_t length = strspn(text, "0123456789.-");
    return !text[length] || text[length] == ' ' ? length : 0;
}

/* Nothing is sized by the header, whose counts could be anything. */
static void take_header(struct reader *reader)
{
    for (int i = 0; i < HEADER_NUMBERS; i++) {
        if (!find_word(reader) || !header_number_length(reader->rest))
            refuse(reader, "a .rep header has four lines of one number, not %d", i);
        if (i == PLACE_OF_COUNT)
            reader->promised_count = strtoull(reader->rest, NULL, 10);
        pass(reader, header_number_length(reader->rest));
    }
}

static void warn(const struct reader *reader)
{
    const char *path = reader->trace.path;
    if (reader->has_header && reader->promised_count != reader->read_count)
        fprintf(stderr,
                "midden: warning: %s has %" PRIu64 " requests, but its header says %" PRIu64 "\n",
                path, reader->read_count, reader->promised_count);
    if (reader->rest)
        fprintf(stderr,
                "midden: warning: %s, line %" PRIu64 ": the rest is ignored, as it is no request\n",
                path, reader->line_number);
    for (int oddity = 0; oddity < ODDITIES; oddity++) {
        uint64_t count = reader->oddities[oddity].count;
        if (!count)
            continue;
        fprintf(stderr, "midden: warning: %s, line %" PRIu64, path,
                reader->oddities[oddity].first_line_number);
        if (count > 1)
            fprintf(stderr, " and %" PRIu64 " more", count - 1);
        fprintf(stderr, ": %s\n", oddity_texts[oddity]);
    }
}

struct mdn_alloc_trace mdn_alloc_trace_read(const char *path)
{
    struct reader reader = {
        .trace.path = path,
        .file = mdn_text_file_open(path, strcmp(path, "-") ? -1 : STDIN_FILENO, EXIT_FAILURE)};
    if (!find_word(&reader))
        mdn_cli_fail(EXIT_FAILURE, "%s is empty", path);
    reader.has_header = header_number_length(reader.rest) > 0;
    if (reader.has_header)
        take_header(&reader);
    while (find_word(&reader)) {
        /* CMU's driver reads no further than the header says. */
        bool is_complete = reader.read_count && reader.read_count == reader.promised_count;
        if (is_complete && (!starts_request(&reader) || isalpha(reader.rest[1])))
            break;
        take_request(&reader);
    }
    warn(&reader);

    mdn_text_file_close(reader.file);
    mdn_block_table_clear(&reader.live);
    free(reader.spare_slots);
    return reader.trace;
}

void mdn_alloc_trace_destroy(struct mdn_alloc_trace *trace)
{
    free(trace->requests);
    free(trace->ids);
    free(trace->marks);
}

uint64_t mdn_alloc_trace_line(const struct mdn_alloc_trace *trace, size_t step)
{
    const struct mdn_line_mark *mark = &trace->marks[trace->mark_count - 1];
    while (mark->step > step)
        mark--;
    return mark->line_number + (step - mark->step);
}

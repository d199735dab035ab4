#include "cli/replay/lines.h"

#include <errno.h>
#include <inttypes.h>
#include <lzma.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include "cli/common/memory.h"

enum { CHUNK_BYTES = 65536, LONGEST_LINE = 100, XZ_MEMORY_BYTES = 256 << 20 };
enum { BYTE_ORDER_MARK = 0xfeff, NO_BREAK_SPACE = 0xa0, DOS_END_OF_FILE = 0x1a };
enum encoding { UTF8, UTF16_LITTLE, UTF16_BIG };

struct mdn_lines {
    const char *path;
    gzFile file; /* zlib passes anything but gzip through */
    bool is_xz, xz_has_ended, follows_return;
    lzma_stream xz;
    enum encoding encoding;
    size_t at, end; /* in `plain` */
    uint64_t number;
    char text[LONGEST_LINE + 1];
    uint8_t packed[CHUNK_BYTES], plain[CHUNK_BYTES];
};

static _Noreturn void cannot_read(const struct mdn_lines *lines, const char *cause)
{
    mdn_cli_fail(MDN_EXIT_BAD_TRACE, "cannot read %s: %s", lines->path, cause);
}

static size_t read_file(struct mdn_lines *lines, uint8_t *chunk)
{
    int count = gzread(lines->file, chunk, CHUNK_BYTES), error;
    gzerror(lines->file, &error);
    if (count < 0 || error != Z_OK)
        cannot_read(lines, error == Z_ERRNO ? strerror(errno) : "it is damaged or cut short");
    return (size_t)count;
}

static size_t read_xz(struct mdn_lines *lines)
{
    lzma_stream *xz = &lines->xz;
    xz->next_out = lines->plain;
    xz->avail_out = CHUNK_BYTES;
    while (xz->avail_out && !lines->xz_has_ended) {
        if (!xz->avail_in) {
            xz->next_in = lines->packed;
            xz->avail_in = read_file(lines, lines->packed);
        }
        lzma_ret result = lzma_code(xz, xz->avail_in ? LZMA_RUN : LZMA_FINISH);
        lines->xz_has_ended = result == LZMA_STREAM_END;
        if (result == LZMA_MEMLIMIT_ERROR)
            cannot_read(lines, "it needs over 256 MiB to decompress");
        if (result != LZMA_OK && result != LZMA_STREAM_END)
            cannot_read(lines, "it is damaged or cut short");
    }
    return CHUNK_BYTES - xz->avail_out;
}

static int next_byte(struct mdn_lines *lines)
{
    if (lines->at == lines->end) {
        lines->at = 0;
        lines->end = lines->is_xz ? read_xz(lines) : read_file(lines, lines->plain);
    }
    return lines->at == lines->end ? EOF : lines->plain[lines->at++];
}

/* Outside comments only ASCII and a few blanks mean anything, so any other byte may stand for
   itself. That also reads the comments of every legacy code page. */
static int next_character(struct mdn_lines *lines)
{
    int first = next_byte(lines);
    if (first == EOF)
        return EOF;
    if (lines->encoding != UTF8) {
        int second = next_byte(lines);
        if (second == EOF)
            cannot_read(lines, "it ends in the middle of a UTF-16 character");
        return lines->encoding == UTF16_BIG ? first << 8 | second : second << 8 | first;
    }
    const uint8_t *rest = lines->plain + lines->at;
    size_t rest_bytes = lines->end - lines->at;
    if (first == 0xef && rest_bytes >= 2 && rest[0] == 0xbb && rest[1] == 0xbf) {
        lines->at += 2;
        return BYTE_ORDER_MARK;
    }
    /* The lead byte of a no-break space. */
    return first == 0xc2 && (!rest_bytes || rest[0] == NO_BREAK_SPACE) ? ' ' : first;
}

/* With no byte order mark, UTF-16 still shows by the zero in its first character. */
static enum encoding encoding_of(const uint8_t *start, size_t bytes)
{
    if (bytes < 2)
        return UTF8;
    if ((start[0] == 0xff && start[1] == 0xfe) || (start[0] && !start[1]))
        return UTF16_LITTLE;
    return (start[0] == 0xfe && start[1] == 0xff) || (!start[0] && start[1]) ? UTF16_BIG : UTF8;
}

struct mdn_lines *mdn_lines_open(const char *path)
{
    static const uint8_t xz_magic[] = {0xfd, '7', 'z', 'X', 'Z', 0};
    struct mdn_lines *lines = mdn_zeroed(1, sizeof *lines);
    lines->path = path;
    lines->file = strcmp(path, "-") ? gzopen(path, "rbe") : gzdopen(dup(STDIN_FILENO), "rb");
    if (!lines->file)
        cannot_read(lines, strerror(errno));
    lines->end = read_file(lines, lines->plain);
    lines->is_xz = !memcmp(lines->plain, xz_magic, sizeof xz_magic);
    if (lines->is_xz) {
        if (lzma_stream_decoder(&lines->xz, XZ_MEMORY_BYTES, LZMA_CONCATENATED) != LZMA_OK)
            cannot_read(lines, strerror(ENOMEM));
        lines->xz.next_in = memcpy(lines->packed, lines->plain, lines->end);
        lines->xz.avail_in = lines->end;
        lines->end = read_xz(lines);
    }
    lines->encoding = encoding_of(lines->plain, lines->end);
    return lines;
}

void mdn_lines_close(struct mdn_lines *lines)
{
    lzma_end(&lines->xz);
    gzclose(lines->file);
    free(lines);
}

static bool is_blank(int character)
{
    return character == ' ' || character == '\t' || character == '\f' || character == '\v' ||
           character == NO_BREAK_SPACE || character == BYTE_ORDER_MARK ||
           character == DOS_END_OF_FILE;
}

/* False at the end of the file. */
static bool read_line(struct mdn_lines *lines)
{
    int character = next_character(lines);
    if (character == '\n' && lines->follows_return)
        character = next_character(lines);
    if (character == EOF)
        return false;
    lines->number++;
    memset(lines->text, 0, sizeof lines->text);

    size_t length = 0;
    bool in_comment = false, follows_blank = false;
    for (; character != EOF && character != '\n' && character != '\r';
         character = next_character(lines)) {
        in_comment |= character == '#';
        if (in_comment || is_blank(character)) {
            follows_blank = length > 0;
            continue;
        }
        if (length + follows_blank >= LONGEST_LINE)
            mdn_lines_refuse(lines, "the line is too long to be a request");
        if (follows_blank)
            lines->text[length++] = ' ';
        lines->text[length++] = (char)(character > ' ' && character <= '~' ? character : '?');
        follows_blank = false;
    }
    lines->follows_return = character == '\r';
    return true;
}

const char *mdn_lines_next(struct mdn_lines *lines)
{
    while (read_line(lines))
        if (lines->text[0])
            return lines->text;
    return NULL;
}

void mdn_lines_refuse(const struct mdn_lines *lines, const char *format, ...)
{
    char cause[200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    mdn_cli_fail(MDN_EXIT_BAD_TRACE, "%s, line %" PRIu64 ": %s: \"%s\"", lines->path, lines->number,
                 cause, lines->text);
}

#include "cli/formats/text_file.h"

#include <errno.h>
#include <lzma.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "os/base.h"

enum { CHUNK_BYTES = 65536, XZ_MEMORY_BYTES = 256 << 20 };
enum encoding { UTF8, UTF16_LITTLE, UTF16_BIG };

struct mdn_text_file {
    const char *path;
    int failure_status;
    gzFile source; /* zlib passes anything but gzip through */
    bool is_xz, xz_has_ended, follows_return;
    lzma_stream xz;
    enum encoding encoding;
    uint32_t high_surrogate;
    const uint8_t *at, *end; /* in `plain`, or for UTF-16 in `decoded` */
    uint8_t packed[CHUNK_BYTES], plain[CHUNK_BYTES], decoded[2 * CHUNK_BYTES];
};

static _Noreturn void cannot_read(const struct mdn_text_file *file, const char *cause)
{
    mdn_cli_fail(file->failure_status, "cannot read %s: %s", file->path, cause);
}

static size_t read_file(struct mdn_text_file *file, uint8_t *chunk)
{
    int count = gzread(file->source, chunk, CHUNK_BYTES), error;
    gzerror(file->source, &error);
    if (count < 0 || error != Z_OK)
        cannot_read(file, error == Z_ERRNO ? strerror(errno) : "it is damaged or cut short");
    return (size_t)count;
}

static size_t read_xz(struct mdn_text_file *file)
{
    lzma_stream *xz = &file->xz;
    xz->next_out = file->plain;
    xz->avail_out = CHUNK_BYTES;
    while (xz->avail_out && !file->xz_has_ended) {
        if (!xz->avail_in) {
            xz->next_in = file->packed;
            xz->avail_in = read_file(file, file->packed);
        }
        lzma_ret result = lzma_code(xz, xz->avail_in ? LZMA_RUN : LZMA_FINISH);
        file->xz_has_ended = result == LZMA_STREAM_END;
        if (result == LZMA_MEMLIMIT_ERROR)
            cannot_read(file, "it needs over 256 MiB to decompress");
        if (result != LZMA_OK && result != LZMA_STREAM_END)
            cannot_read(file, "it is damaged or cut short");
    }
    return CHUNK_BYTES - xz->avail_out;
}

static uint8_t *put_utf8(uint8_t *to, uint32_t code)
{
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    *to++ = (uint8_t)(more ? 0xff80U >> more | code >> 6 * more : code);
    while (more--)
        *to++ = (uint8_t)(0x80 | (code >> 6 * more & 0x3f));
    return to;
}

/* Makes the bytes in `plain` the next to be given. Only the last chunk is short. */
static void decode(struct mdn_text_file *file, size_t bytes)
{
    file->at = file->plain;
    file->end = file->plain + bytes;
    if (file->encoding == UTF8)
        return;
    if (bytes % 2)
        cannot_read(file, "it ends in the middle of a UTF-16 character");
    uint8_t *to = file->decoded;
    bool is_big = file->encoding == UTF16_BIG;
    for (const uint8_t *from = file->plain; from < file->end; from += 2) {
        uint32_t unit = (uint32_t)from[!is_big] << 8 | from[is_big], high = file->high_surrogate;
        bool is_low = unit >> 10 == 0xdc00 >> 10;
        file->high_surrogate = unit >> 10 == 0xd800 >> 10 ? unit : 0;
        if (high)
            to = put_utf8(to, is_low ? 0x10000 + ((high & 0x3ff) << 10 | (unit & 0x3ff)) : '?');
        if (!file->high_surrogate && !(high && is_low))
            to = put_utf8(to, is_low ? '?' : unit);
    }
    file->at = file->decoded;
    file->end = to;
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

struct mdn_text_file *mdn_text_file_open(const char *path, int descriptor, int failure_status)
{
    static const uint8_t xz_magic[] = {0xfd, '7', 'z', 'X', 'Z', 0};
    struct mdn_text_file *file = mdn_zeroed(1, sizeof *file);
    file->path = path;
    file->failure_status = failure_status;
    file->source = descriptor < 0 ? gzopen(path, "rbe") : gzdopen(dup(descriptor), "rb");
    if (!file->source)
        cannot_read(file, strerror(errno));
    size_t bytes = read_file(file, file->plain);
    file->is_xz = !memcmp(file->plain, xz_magic, sizeof xz_magic);
    if (file->is_xz) {
        if (lzma_stream_decoder(&file->xz, XZ_MEMORY_BYTES, LZMA_CONCATENATED) != LZMA_OK)
            cannot_read(file, strerror(ENOMEM));
        file->xz.next_in = memcpy(file->packed, file->plain, bytes);
        file->xz.avail_in = bytes;
        bytes = read_xz(file);
    }
    file->encoding = encoding_of(file->plain, bytes);
    decode(file, bytes);
    return file;
}

void mdn_text_file_close(struct mdn_text_file *file)
{
    lzma_end(&file->xz);
    gzclose(file->source);
    free(file);
}

static bool has_more(struct mdn_text_file *file)
{
    if (file->at == file->end)
        decode(file, file->is_xz ? read_xz(file) : read_file(file, file->plain));
    return file->at != file->end;
}

int mdn_text_file_next(struct mdn_text_file *file)
{
    for (;;) {
        if (!has_more(file))
            return EOF;
        int byte = *file->at++;
        bool is_skipped = byte == '\n' && file->follows_return;
        file->follows_return = byte == '\r';
        if (!is_skipped)
            return byte == '\r' ? '\n' : byte;
    }
}

bool mdn_text_file_skip(struct mdn_text_file *file, const char *bytes)
{
    size_t count = strlen(bytes);
    bool is_next = has_more(file) && (size_t)(file->end - file->at) >= count &&
                   memcmp(file->at, bytes, count) == 0;
    file->at += is_next ? count : 0;
    return is_next;
}

char *mdn_text_file_read(const char *path, size_t most_bytes, const char *sort, int failure_status)
{
    struct mdn_text_file *file = mdn_text_file_open(path, -1, failure_status);
    MDN_LIST(char) text = {0};
    for (int byte; (byte = mdn_text_file_next(file)) != EOF;)
        if (mdn_list_push(&text, (char)byte) == most_bytes)
            mdn_cli_fail(failure_status, "%s is over %zu MiB, the most for %s", path,
                         most_bytes / MDN_MIB, sort);
    mdn_text_file_close(file);
    mdn_list_push(&text, '\0');
    if (strlen(text.at) != text.count - 1)
        mdn_cli_fail(failure_status, "%s has zero bytes, so it is not text in UTF-8", path);
    return text.at;
}

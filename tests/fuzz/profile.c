/* A profile that is accepted must be shown in every format, alone and against a base. */
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "cli/reports/profile.h"
#include "fuzz/target.h"

enum { LENGTH_AT = 16, LEAST_BYTES = 32 };

/* No mutation would get past the length and the checksum. An input of odd length is left as it is,
   so that their checks are tried too. */
static const char *sealed_file(const uint8_t *data, size_t size)
{
    if (size < LEAST_BYTES || size % 2 || data[0] != 0x89)
        return file_holding(data, size);
    uint8_t *copy = memcpy(malloc(size), data, size);
    memcpy(copy + LENGTH_AT, &(uint64_t){size}, sizeof(uint64_t));
    uint64_t checksum = crc32_z(0, copy, size - sizeof checksum);
    memcpy(copy + size - sizeof checksum, &checksum, sizeof checksum);
    const char *path = file_holding(copy, size);
    free(copy);
    return path;
}

static void show(const struct mdn_digest *report, void (*write)(FILE *, const struct mdn_digest *))
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    write(stream, report);
    require(fclose(stream) == 0);
    if (write == mdn_profile_report_json) {
        json_t *document = json_loadb(text, size, 0, NULL);
        require(document);
        json_decref(document);
    } else if (write != mdn_profile_report_pprof) {
        /* Nothing from the file may steer a terminal. */
        for (size_t i = 0; i < size; i++)
            require((uint8_t)text[i] >= ' ' || text[i] == '\n');
    }
    free(text);
}

static void show_all(const struct mdn_profile *profile, const struct mdn_profile *base)
{
    struct mdn_digest report = mdn_digest_make(profile, base);
    show(&report, mdn_profile_report_text);
    show(&report, mdn_profile_report_json);
    show(&report, mdn_profile_report_pprof);
    if (!base)
        show(&report, mdn_profile_report_massif);
    mdn_digest_free(&report);
}

void fuzz_one(const uint8_t *data, size_t size)
{
    const char *path = sealed_file(data, size);
    struct mdn_profile profile = mdn_profile_read(path), base = mdn_profile_read(path);
    /* The base is of another run and build. It has fewer holders, and its sites have other sizes.
     */
    base.summary.process_id++;
    for (size_t i = 0; i < base.frames.count; i++)
        base.frames.at[i].build++;
    base.holders.count -= base.holders.count / 2;
    base.path.count = 0;
    for (size_t i = 0; i < base.sites.count; i++)
        base.sites.at[i].live_bytes = base.sites.at[i].at_peak_bytes;
    show_all(&profile, NULL);
    show_all(&profile, &base);
    mdn_profile_free(&base);
    mdn_profile_free(&profile);
}

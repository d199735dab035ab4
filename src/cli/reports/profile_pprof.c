/* The report as pprof reads one: a Profile message of its profile.proto, gzipped. The messages
   have only integers, strings and other messages, which is too little to need a library. */
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "cli/reports/profile.h"

/* Field numbers. */
enum {
    PROFILE_SAMPLE_TYPE = 1,
    PROFILE_SAMPLE,
    PROFILE_MAPPING,
    PROFILE_LOCATION,
    PROFILE_FUNCTION,
    PROFILE_STRING,
    PROFILE_TIME_NANOS = 9,
    PROFILE_DURATION_NANOS,
    PROFILE_PERIOD_TYPE,
    PROFILE_PERIOD,
    PROFILE_DEFAULT_SAMPLE_TYPE = 14,
};
enum { VALUE_TYPE = 1, VALUE_UNIT };
enum { SAMPLE_LOCATIONS = 1, SAMPLE_VALUES };
enum {
    MAPPING_ID = 1,
    MAPPING_FILE = 5,
    MAPPING_HAS_FUNCTIONS = 7,
    MAPPING_HAS_INLINE_FRAMES = 10
};
enum { LOCATION_ID = 1, LOCATION_MAPPING, LOCATION_LINE = 4 };
enum { LINE_FUNCTION = 1, LINE_NUMBER };
enum { FUNCTION_ID = 1, FUNCTION_NAME, FUNCTION_FILE = 4 };

enum { WIRE_VARINT = 0, WIRE_BYTES = 2 };

typedef MDN_LIST(unsigned char) message;

struct encoder {
    message profile;
    uint64_t string_count;
};

static void put_varint(message *to, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        mdn_list_push(to, (unsigned char)(value | 0x80));
    mdn_list_push(to, (unsigned char)value);
}

static void put_number(message *to, unsigned field, uint64_t value)
{
    put_varint(to, field << 3 | WIRE_VARINT);
    put_varint(to, value);
}

static void put_bytes(message *to, unsigned field, const void *bytes, size_t count)
{
    put_varint(to, field << 3 | WIRE_BYTES);
    put_varint(to, count);
    for (size_t i = 0; i < count; i++)
        mdn_list_push(to, ((const unsigned char *)bytes)[i]);
}

/* Frees the part. */
static void put_message(message *to, unsigned field, message *part)
{
    put_bytes(to, field, part->at, part->count);
    free(part->at);
}

static uint64_t add_string(struct encoder *encoder, const char *text)
{
    put_bytes(&encoder->profile, PROFILE_STRING, text, strlen(text));
    return encoder->string_count++;
}

static void put_value_type(struct encoder *encoder, unsigned field, const char *type,
                           const char *unit)
{
    message value_type = {0};
    put_number(&value_type, VALUE_TYPE, add_string(encoder, type));
    put_number(&value_type, VALUE_UNIT, add_string(encoder, unit));
    put_message(&encoder->profile, field, &value_type);
}

/* The first four are those of Go's heap profiles, which collectors of profiles know. */
static void put_samples(struct encoder *encoder, const struct mdn_digest *report)
{
    static const char *const types[] = {"alloc_objects", "alloc_space", "inuse_objects",
                                        "inuse_space",   "peak_space",  "lost_space",
                                        "growth_space"};
    const struct mdn_profile *profile = report->profile;
    size_t type_count = sizeof types / sizeof *types - !report->base;
    for (size_t i = 0; i < type_count; i++)
        put_value_type(encoder, PROFILE_SAMPLE_TYPE, types[i],
                       strstr(types[i], "objects") ? "count" : "bytes");
    put_number(&encoder->profile, PROFILE_DEFAULT_SAMPLE_TYPE,
               add_string(encoder, report->base ? "growth_space" : "inuse_space"));
    for (size_t i = 1; i < profile->sites.count; i++) {
        const struct mdn_profile_site *site = &profile->sites.at[i];
        uint64_t figures[] = {site->total_blocks,
                              site->total_bytes,
                              site->live_blocks,
                              site->live_bytes,
                              site->at_peak_bytes,
                              site->lost_bytes,
                              (uint64_t)report->sites[i].growth_bytes};
        message sample = {0}, locations = {0}, values = {0};
        for (uint64_t at = site->stack; at || !locations.count; at = profile->stacks.at[at].caller)
            put_varint(&locations, profile->stacks.at[at].frame + 1);
        for (size_t type = 0; type < type_count; type++)
            put_varint(&values, figures[type]);
        put_message(&sample, SAMPLE_LOCATIONS, &locations);
        put_message(&sample, SAMPLE_VALUES, &values);
        put_message(&encoder->profile, PROFILE_SAMPLE, &sample);
    }
}

/* One mapping, which says that it has all its names, so that pprof looks for no binary. A frame is
   a location and a function, each with its row plus one for an id. */
static void put_frames(struct encoder *encoder, const struct mdn_profile *profile)
{
    message mapping = {0};
    put_number(&mapping, MAPPING_ID, 1);
    put_number(&mapping, MAPPING_FILE,
               add_string(encoder, mdn_profile_text(profile, profile->summary.program)));
    for (unsigned field = MAPPING_HAS_FUNCTIONS; field <= MAPPING_HAS_INLINE_FRAMES; field++)
        put_number(&mapping, field, true);
    put_message(&encoder->profile, PROFILE_MAPPING, &mapping);

    for (size_t i = 0; i < profile->frames.count; i++) {
        const struct mdn_profile_frame *frame = &profile->frames.at[i];
        message function = {0}, location = {0}, line = {0};
        char *name = mdn_digest_function(profile, i);
        put_number(&function, FUNCTION_ID, i + 1);
        put_number(&function, FUNCTION_NAME, add_string(encoder, name));
        put_number(&function, FUNCTION_FILE,
                   frame->file ? add_string(encoder, mdn_profile_text(profile, frame->file)) : 0);
        put_message(&encoder->profile, PROFILE_FUNCTION, &function);
        free(name);
        put_number(&line, LINE_FUNCTION, i + 1);
        put_number(&line, LINE_NUMBER, frame->line);
        put_number(&location, LOCATION_ID, i + 1);
        put_number(&location, LOCATION_MAPPING, 1);
        put_message(&location, LOCATION_LINE, &line);
        put_message(&encoder->profile, PROFILE_LOCATION, &location);
    }
}

static void write_gzipped(FILE *stream, const message *content)
{
    enum { GZIP_WRAPPER = 16, MEMORY_LEVEL = 8 };
    z_stream deflater = {.next_in = content->at, .avail_in = (uInt)content->count};
    if (deflateInit2(&deflater, Z_DEFAULT_COMPRESSION, Z_DEFLATED, MAX_WBITS + GZIP_WRAPPER,
                     MEMORY_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK)
        mdn_out_of_memory();
    for (int status = Z_OK; status == Z_OK;) {
        unsigned char buffer[16384];
        deflater.next_out = buffer;
        deflater.avail_out = sizeof buffer;
        status = deflate(&deflater, Z_FINISH);
        fwrite(buffer, 1, sizeof buffer - deflater.avail_out, stream);
    }
    deflateEnd(&deflater);
}

void mdn_profile_report_pprof(FILE *stream, const struct mdn_digest *report)
{
    const struct mdn_profile_summary *summary = &report->profile->summary;
    struct encoder encoder = {0};
    add_string(&encoder, "");
    put_samples(&encoder, report);
    put_frames(&encoder, report->profile);
    put_number(&encoder.profile, PROFILE_TIME_NANOS, summary->start_unix_ns);
    put_number(&encoder.profile, PROFILE_DURATION_NANOS, summary->elapsed_ns);
    put_value_type(&encoder, PROFILE_PERIOD_TYPE, "space", "bytes");
    put_number(&encoder.profile, PROFILE_PERIOD, summary->sample_bytes);
    write_gzipped(stream, &encoder.profile);
    free(encoder.profile.at);
}

/* The statistics as JSON, and in Prometheus's text format. docs/malloc-api.md describes both. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "malloc/stats.h"

enum { JSON_VERSION = 1 };

struct text {
    char *start;
    size_t capacity, length;
};

__attribute__((format(printf, 2, 3))) static void append(struct text *text, const char *format, ...)
{
    size_t room = mdn_excess(text->capacity, text->length);
    va_list arguments;
    va_start(arguments, format);
    text->length +=
        (size_t)vsnprintf(room ? text->start + text->length : NULL, room, format, arguments);
    va_end(arguments);
}

/* A name, and the help that Prometheus shows. */
#define GAUGES(X)                                                                                  \
    X(live_bytes, "In blocks that the program has.")                                               \
    X(dirty_bytes, "Free, and not given back to the kernel.")                                      \
    X(metadata_bytes, "In the allocator's own tables.")                                            \
    X(resident_bytes, "Live, dirty and metadata.")                                                 \
    X(returned_bytes, "Free and still mapped, but costing no memory.")                             \
    X(mapped_bytes, "Resident and returned.")                                                      \
    X(cached_bytes, "Dirty, and in threads' caches.")                                              \
    X(quarantined_bytes, "Dirty, and kept from reuse until nothing points to it.")                 \
    X(in_use_bytes, "In pages among blocks, unless returned.")                                     \
    X(peak_in_use_bytes, "The most that has been in use.")

static bool is_unused(struct midden_malloc_class_stats row)
{
    return !row.live_bytes && !row.cached_bytes && !row.free_bytes;
}

static void append_json_thread(const struct midden_malloc_thread_stats *row, void *text)
{
    append(text,
           "{\"thread_id\":%" PRId64 ",\"live_bytes\":%" PRId64 ",\"cached_bytes\":%" PRIu64 "}%s",
           row->thread_id, row->live_bytes, row->cached_bytes, row->thread_id ? "," : "");
}

size_t midden_malloc_format_json(char *start, size_t capacity)
{
    struct text text = {start, capacity, 0};
    struct mdn_stats stats;
    mdn_stats_gather(&stats);
    append(&text, "{\"version\":%d,", JSON_VERSION);
#define APPEND(name, help) append(&text, "\"%s\":%" PRIu64 ",", #name, stats.totals.name);
    GAUGES(APPEND)
#undef APPEND
    append(&text, "\"failures\":%" PRIu64 ",\"classes\":[", stats.totals.failures);
    const char *separator = "";
    for (size_t i = 0; i < MDN_CLASS_COUNT; i++) {
        struct midden_malloc_class_stats row = mdn_stats_class_row(&stats, i);
        if (is_unused(row))
            continue;
        append(&text,
               "%s{\"block_bytes\":%" PRIu64 ",\"live_bytes\":%" PRIu64 ",\"cached_bytes\":%" PRIu64
               ",\"free_bytes\":%" PRIu64 "}",
               separator, row.block_bytes, row.live_bytes, row.cached_bytes, row.free_bytes);
        separator = ",";
    }
    append(&text, "],\"threads\":[");
    mdn_stats_each_thread(&stats, append_json_thread, &text);
    append(&text, "]}\n");
    return text.length;
}

/* All of a metric's samples must follow its heading. */
static void append_heading(struct text *text, const char *name, const char *type, const char *help)
{
    append(text, "# HELP midden_malloc_%s %s\n# TYPE midden_malloc_%s %s\n", name, help, name,
           type);
}

static void append_metric(struct text *text, const char *name, const char *type, const char *help,
                          uint64_t value)
{
    append_heading(text, name, type, help);
    append(text, "midden_malloc_%s %" PRIu64 "\n", name, value);
}

static void append_class_sample(struct text *text, struct midden_malloc_class_stats row,
                                const char *state, uint64_t bytes)
{
    if (row.block_bytes)
        append(text, "midden_malloc_class_bytes{class=\"%" PRIu64 "\"", row.block_bytes);
    else
        append(text, "midden_malloc_class_bytes{class=\"large\"");
    append(text, ",state=\"%s\"} %" PRIu64 "\n", state, bytes);
}

static void append_thread_samples(const struct midden_malloc_thread_stats *row, void *text)
{
    append(text,
           "midden_malloc_thread_bytes{thread=\"%" PRId64 "\",state=\"live\"} %" PRId64 "\n"
           "midden_malloc_thread_bytes{thread=\"%" PRId64 "\",state=\"cached\"} %" PRIu64 "\n",
           row->thread_id, row->live_bytes, row->thread_id, row->cached_bytes);
}

size_t midden_malloc_format_prometheus(char *start, size_t capacity)
{
    struct text text = {start, capacity, 0};
    struct mdn_stats stats;
    mdn_stats_gather(&stats);
#define APPEND(name, help) append_metric(&text, #name, "gauge", help, stats.totals.name);
    GAUGES(APPEND)
#undef APPEND
    append_metric(&text, "failures_total", "counter", "Requests that got no memory.",
                  stats.totals.failures);
    append_heading(&text, "class_bytes", "gauge", "By the size of the blocks.");
    for (size_t i = 0; i < MDN_CLASS_COUNT; i++) {
        struct midden_malloc_class_stats row = mdn_stats_class_row(&stats, i);
        if (is_unused(row))
            continue;
        append_class_sample(&text, row, "live", row.live_bytes);
        append_class_sample(&text, row, "cached", row.cached_bytes);
        append_class_sample(&text, row, "free", row.free_bytes);
    }
    append_heading(&text, "thread_bytes", "gauge", "By thread; 0 is those that have ended.");
    mdn_stats_each_thread(&stats, append_thread_samples, &text);
    return text.length;
}

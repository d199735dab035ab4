/* The input is the value of each GC_* variable that takes a number. The parser is linked with
   stand-ins for the rest of the adapter, and must agree with a plain one. */
#include <ctype.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz/target.h"
#include "libgc/adapter.h"

int GC_dont_gc, GC_find_leak, GC_all_interior_pointers;
GC_word GC_free_space_divisor;

static const char *value;
static struct outcome_of_parsing {
    size_t markers, limit_bytes, initial_bytes, time_limit_ms, warnings;
} seen;

char *__wrap_secure_getenv(const char *name)
{
    return strcmp(name, "GC_LOG_FILE") == 0 ? NULL : (char *)value;
}

static void count_warning(char *format, GC_word word)
{
    seen.warnings++;
}

GC_warn_proc GC_get_warn_proc(void)
{
    return count_warning;
}

void GC_set_markers_count(unsigned markers)
{
    seen.markers = markers;
}

void GC_set_max_heap_size(GC_word bytes)
{
    seen.limit_bytes = bytes;
}

int GC_expand_hp(size_t bytes)
{
    seen.initial_bytes = bytes;
    return true;
}

size_t GC_get_heap_size(void)
{
    return 0;
}

void GC_set_force_unmap_on_gcollect(int is_forced)
{
}

void GC_set_time_limit(unsigned long ms)
{
    seen.time_limit_ms = ms;
}

void GC_enable_incremental(void)
{
}

void mdn_libgc_redirect_output(int fd)
{
}

/* 0 if it is bad. */
static size_t plain_value(const char *text, bool has_unit, size_t most)
{
    unsigned __int128 number = 0;
    text += strspn(text, " \t\n\v\f\r");
    for (text += *text == '+'; *text >= '0' && *text <= '9' && number <= most; text++)
        number = number * 10 + (unsigned)(*text - '0');
    for (int power = 1; has_unit && power <= 3; power++)
        if (tolower((unsigned char)text[0]) == " kmg"[power] && !text[1])
            return number << 10 * power <= most ? (size_t)number << 10 * power : 0;
    return !*text && number <= most ? (size_t)number : 0;
}

void fuzz_one(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    value = text;
    seen = (struct outcome_of_parsing){0};
    mdn_libgc_read_environment();
    require(seen.markers == plain_value(text, false, INT_MAX));
    require(seen.limit_bytes == plain_value(text, true, SIZE_MAX));
    require(seen.time_limit_ms == seen.markers);
    require(seen.initial_bytes == seen.limit_bytes);
    require((seen.warnings > 0) == (*text && !seen.markers));
    free(text);
}

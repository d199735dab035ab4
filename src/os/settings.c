#include "os/settings.h"

#include <string.h>
#include <sys/auxv.h>

#include "os/print.h"

struct mdn_settings mdn_settings = {
    .gc_scan = "best",
    .huge_pages = 1,
    .inspect = 1,
    .purge_delay_ms = 2000,
    .purge_thread = MDN_PURGE_THREAD_IF_SAFE,
    .malloc_mmap_max = SIZE_MAX,
    .gc_partial = 1,
    .gc_growth_percent = 75,
};

enum form { FLAG, NUMBER, MILLISECONDS, SIZE, SCAN, PATH, GLIBC_NUMBER };

#define FIELD(name) offsetof(struct mdn_settings, name)

static const struct setting {
    char name[24];
    enum form form;
    size_t offset, least, most;
} settings[] = {
    {"MIDDEN_STATS", FLAG, FIELD(stats), 0, 1},
    {"MIDDEN_HUGE_PAGES", FLAG, FIELD(huge_pages), 0, 1},
    {"MIDDEN_PURGE_DELAY_MS", NUMBER, FIELD(purge_delay_ms), 0, MDN_MOST_PURGE_DELAY_MS},
    {"MIDDEN_PURGE_THREAD", FLAG, FIELD(purge_thread), 0, 1},
    {"MIDDEN_INSPECT", FLAG, FIELD(inspect), 0, 1},
    {"MIDDEN_GUARD_EVERY", NUMBER, FIELD(guard_every), 0, INT32_MAX},
    {"MIDDEN_GUARD_LOG", PATH, FIELD(guard_log), 0, sizeof mdn_settings.guard_log - 1},
    {"MIDDEN_GC_STRESS", NUMBER, FIELD(gc_stress), 0, UINT32_MAX},
    {"MIDDEN_GC_VERIFY", FLAG, FIELD(gc_verify), 0, 1},
    {"MIDDEN_GC_PARTIAL", FLAG, FIELD(gc_partial), 0, 1},
    {"MIDDEN_GC_GENERATIONAL", FLAG, FIELD(gc_generational), 0, 1},
    {"MIDDEN_GC_PAUSE_MS", MILLISECONDS, FIELD(gc_pause_ns), 0, 60000 * MDN_NS_PER_MS},
    {"MIDDEN_GC_MARKERS", NUMBER, FIELD(gc_markers), 1, 64},
    {"MIDDEN_GC_HEAP_LIMIT", SIZE, FIELD(gc_heap_limit_bytes), 0, SIZE_MAX},
    {"MIDDEN_GC_GROWTH", NUMBER, FIELD(gc_growth_percent), 1, 10000},
    {"MIDDEN_GC_SCAN", SCAN, FIELD(gc_scan), 0, sizeof mdn_settings.gc_scan - 1},
    {"MIDDEN_PRECISE_DEBUG", FLAG, FIELD(precise_debug), 0, 1},
    {"MIDDEN_SAFE_QUARANTINE", SIZE, FIELD(safe_quarantine_bytes), 0, SIZE_MAX},
    {"MIDDEN_SYSTEM_ROOT", PATH, FIELD(system_root), 0, sizeof mdn_settings.system_root - 1},
    {"MALLOC_PERTURB_", GLIBC_NUMBER, FIELD(malloc_perturb), 0, SIZE_MAX},
    {"MALLOC_TRIM_THRESHOLD_", GLIBC_NUMBER, FIELD(purge_keep_bytes), 0, SIZE_MAX},
    {"MALLOC_MMAP_MAX_", GLIBC_NUMBER, FIELD(malloc_mmap_max), 0, SIZE_MAX},
    {"MALLOC_CHECK_", GLIBC_NUMBER, FIELD(malloc_check), 0, SIZE_MAX},
};

/* Not libc's, which needs its locale set up. */
static char lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}

/* The position of text among words separated by spaces, in any case, or -1. */
static int find_word(const char *text, const char *words)
{
    for (int position = 0; *words; position++) {
        size_t length = strcspn(words, " "), same = 0;
        while (same < length && lower(text[same]) == words[same])
            same++;
        if (same == length && !text[length])
            return position;
        words += length + (words[length] == ' ');
    }
    return -1;
}

/* Where the digits end, or NULL if there are none or too many. */
static const char *parse_digits(const char *text, size_t radix, size_t *value)
{
    const char *at = text;
    for (*value = 0;; at++) {
        const char *digits = "0123456789abcdef", *digit = memchr(digits, lower(*at), radix);
        if (!digit)
            return at == text ? NULL : at;
        if (__builtin_mul_overflow(*value, radix, value) ||
            __builtin_add_overflow(*value, (size_t)(digit - digits), value))
            return NULL;
    }
}

static bool parse_size(const char *text, size_t *bytes)
{
    const char *unit = parse_digits(text, 10, bytes);
    if (!unit || !*unit)
        return unit != NULL;
    int position = find_word(unit, "k m g t kb mb gb tb kib mib gib tib");
    return position >= 0 &&
           !__builtin_mul_overflow(*bytes, (size_t)1 << (10 * (position % 4 + 1)), bytes);
}

static bool parse_milliseconds(const char *text, size_t *ns)
{
    const char *at = parse_digits(text, 10, ns);
    if (!at || __builtin_mul_overflow(*ns, MDN_NS_PER_MS, ns) || *ns > SIZE_MAX / 2)
        return false;
    size_t place_ns = MDN_NS_PER_MS;
    if (*at == '.' && at[1])
        for (at++; *at >= '0' && *at <= '9' && place_ns > 1; at++)
            *ns += (size_t)(*at - '0') * (place_ns /= 10);
    return !*at;
}

static bool parse(const char *text, enum form form, size_t *value)
{
    if (form == MILLISECONDS)
        return parse_milliseconds(text, value);
    if (form == SIZE)
        return parse_size(text, value);
    if (form == PATH || form == SCAN) {
        *value = strlen(text);
        return form == PATH || find_word(text, "best plain avx2 avx512 neon") >= 0;
    }
    if (form == FLAG) {
        int position = find_word(text, "0 1 no yes off on false true");
        *value = (size_t)position % 2;
        return position >= 0;
    }
    if (form == GLIBC_NUMBER && !strcmp(text, "-1")) {
        *value = SIZE_MAX;
        return true;
    }
    const char *end = form == NUMBER || text[0] != '0' ? parse_digits(text, 10, value)
                      : lower(text[1]) == 'x'          ? parse_digits(text + 2, 16, value)
                                                       : parse_digits(text, 8, value);
    return end && !*end;
}

static void refuse(const struct setting *setting, const char *text)
{
    static const char expected[][36] = {
        [FLAG] = "0 or 1",
        [MILLISECONDS] = "a number such as 0.5, up to 60000",
        [SIZE] = "a size such as 4096, 512M or 2G",
        [SCAN] = "best, plain, avx2, avx512 or neon",
        [PATH] = "a path of at most 255 bytes",
        [GLIBC_NUMBER] = "a whole number",
    };
    char shown[64] = "";
    for (size_t i = 0; i < sizeof shown - 1 && text[i]; i++)
        shown[i] = (char)(text[i] >= ' ' && text[i] <= '~' ? text[i] : '?');
    if (setting->form == NUMBER)
        mdn_print("ignoring %s=%s: expected a whole number from %zu to %zu", setting->name, shown,
                  setting->least, setting->most);
    else
        mdn_print("ignoring %s=%s: expected %s", setting->name, shown, expected[setting->form]);
}

static void apply(const struct setting *setting, const char *text)
{
    char *field = (char *)&mdn_settings + setting->offset;
    size_t value = 0;
    if (!parse(text, setting->form, &value) || value < setting->least || value > setting->most)
        refuse(setting, text);
    else if (setting->form == PATH)
        memcpy(field, text, value + 1);
    else if (setting->form == SCAN)
        for (size_t i = 0; i <= value; i++)
            field[i] = lower(text[i]);
    else
        memcpy(field, &value, sizeof value);
}

static bool loaded;

bool mdn_settings_are_loaded(void)
{
    return mdn_load(&loaded);
}

void mdn_settings_load(char **environment)
{
    if (!environment || __atomic_exchange_n(&loaded, true, __ATOMIC_RELAXED) ||
        getauxval(AT_SECURE))
        return;
    for (; *environment; environment++) {
        const char *entry = *environment;
        for (size_t i = 0; entry[0] == 'M' && i < MDN_COUNT(settings); i++) {
            size_t length = strlen(settings[i].name);
            if (!strncmp(entry, settings[i].name, length) && entry[length] == '=' &&
                entry[length + 1])
                apply(&settings[i], entry + length + 1);
        }
    }
}

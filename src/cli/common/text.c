#include "cli/common/text.h"

#include <search.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/memory.h"

/* `bytes` is 0 if no character begins here. */
struct character {
    size_t bytes;
    bool is_control;
};

/* See RFC 3629. */
static struct character decode(const char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *at = (const unsigned char *)text;
    if (at[0] < 0xc0 || at[0] > 0xf4)
        return (struct character){at[0] < 0x80, at[0] < ' ' || at[0] == 0x7f};
    size_t bytes = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;
    uint32_t code = at[0] & (0x7fU >> bytes);
    for (size_t i = 1; i < bytes; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return (struct character){0};
        code = code << 6 | (at[i] & 0x3fU);
    }
    bool is_valid = code >= least[bytes] && code <= 0x10ffff && code >> 11 != 0xd800 >> 11;
    return (struct character){is_valid ? bytes : 0, code < 0xa0};
}

static bool is_utf8(const char *text)
{
    for (size_t bytes; *text; text += bytes)
        if (!(bytes = decode(text).bytes))
            return false;
    return true;
}

char *mdn_text_clean(char *text, enum mdn_text_use use)
{
    bool only_ascii = use != MDN_TEXT_FOR_PROFILE && !is_utf8(text);
    char *to = text;
    for (const char *from = text; *from;) {
        struct character next = decode(from);
        if (!next.bytes || (only_ascii && next.bytes > 1) ||
            (next.is_control && use == MDN_TEXT_FOR_PROFILE)) {
            *to++ = '?';
            from++;
        } else if (next.is_control && use == MDN_TEXT_FOR_TERMINAL) {
            *to++ = *from == '\t' ? ' ' : '?';
            from += next.bytes;
        } else {
            while (next.bytes--)
                *to++ = *from++;
        }
    }
    *to = '\0';
    return text;
}

static int compare_texts(const void *left, const void *right)
{
    return strcmp(left, right);
}

const char *mdn_text_intern(const char *text)
{
    static void *interned;
    if (!text)
        return NULL;
    char *copy = mdn_text_clean(mdn_cli_format("%s", text), MDN_TEXT_FOR_JSON);
    char *kept = *(char **)mdn_needed(tsearch(copy, &interned, compare_texts));
    if (kept != copy)
        free(copy);
    return kept;
}

const char *mdn_text_intern_and_free(char *text)
{
    const char *interned = mdn_text_intern(text);
    free(text);
    return interned;
}

bool mdn_text_begins(const char *text, const char *start)
{
    return text && strncmp(text, start, strlen(start)) == 0;
}

bool mdn_text_is_among(const char *word, const char *words)
{
    size_t length = word ? strlen(word) : 0;
    for (const char *at = words; length && (at = strstr(at, word)); at++)
        if (at > words && at[-1] == ' ' && at[length] == ' ')
            return true;
    return false;
}

bool mdn_text_fits_glob(const char *text, const char *glob, size_t glob_length,
                        bool has_wild_letter)
{
    const char *end = glob + glob_length, *star = NULL, *resume = NULL;
    if (!text)
        return false;
    while (*text) {
        if (glob < end && *glob == '*') {
            star = ++glob;
            resume = text;
        } else if (glob < end && (*glob == *text || (has_wild_letter && *glob == '?'))) {
            glob++;
            text++;
        } else if (star) {
            glob = star;
            text = ++resume;
        } else {
            return false;
        }
    }
    while (glob < end && *glob == '*')
        glob++;
    return glob == end;
}

json_t *mdn_json_text(const char *text)
{
    char *copy = text ? mdn_text_clean(mdn_cli_format("%s", text), MDN_TEXT_FOR_JSON) : NULL;
    json_t *string = json_string(copy);
    free(copy);
    return string;
}

/* Text from a program or a file, which may be anything, made safe to pass on. */
#ifndef MDN_CLI_COMMON_TEXT_H
#define MDN_CLI_COMMON_TEXT_H

#include <jansson.h>
#include <stdbool.h>

/* Each says what becomes a question mark. Released output fixes these rules. */
enum mdn_text_use {
    MDN_TEXT_FOR_JSON,     /* every byte outside ASCII, if the text is not UTF-8 */
    MDN_TEXT_FOR_TERMINAL, /* those, and each control character; a tab becomes a space */
    MDN_TEXT_FOR_PROFILE,  /* each byte that is not part of a printable character */
};

/* In place. Only for a terminal can it become shorter. Returns the text. */
char *mdn_text_clean(char *text, enum mdn_text_use use);

/* Clean for JSON, and kept until the process ends. Equal texts give one pointer; NULL gives NULL.
 */
const char *mdn_text_intern(const char *text);

/* The same for a string from malloc, which it frees. */
const char *mdn_text_intern_and_free(char *text);

/* False for NULL. */
bool mdn_text_begins(const char *text, const char *start);

/* Whether a word, which may be NULL, is in a list such as " one two ". */
bool mdn_text_is_among(const char *word, const char *words);

/* With `*`, and `?` if asked; false for NULL. fnmatch would also read the brackets of operator[].
 */
bool mdn_text_fits_glob(const char *text, const char *glob, size_t glob_length,
                        bool has_wild_letter);

/* As json_string, but it cleans the text. NULL gives NULL. */
json_t *mdn_json_text(const char *text);

#endif

/* Putting users' text into JSON. */
#ifndef MDN_CLI_COMMON_JSON_H
#define MDN_CLI_COMMON_JSON_H

#include <jansson.h>

/* As json_string, but if the text is not UTF-8, each byte outside ASCII becomes a question mark.
   NULL gives NULL. */
json_t *mdn_json_text(const char *text);

#endif

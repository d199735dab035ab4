#include "cli/common/json.h"

#include <stdlib.h>

#include "cli/command.h"

json_t *mdn_json_text(const char *text)
{
    json_t *string = text ? json_string(text) : NULL;
    if (string || !text)
        return string;
    char *copy = mdn_cli_format("%s", text);
    for (char *at = copy; *at; at++)
        *at = (unsigned char)*at < 0x80 ? *at : '?';
    string = json_string(copy);
    free(copy);
    return string;
}

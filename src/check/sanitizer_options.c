#include "check/sanitizer_options.h"

#include <string.h>

#include "os/sanitizers.h"

enum mdn_choice mdn_choice_in(const char *list, const char *name, enum mdn_choice former)
{
    static const char separators[] = " :,\t\r\n";
    size_t length = strlen(name);
    for (; *(list += strspn(list, separators)); list += strcspn(list, separators))
        if (mdn_starts_with(list, name) && list[length] == '=')
            former = strchr("0fn", list[length + 1]) ? MDN_CHOICE_OFF : MDN_CHOICE_ON;
    return former;
}

enum mdn_choice mdn_choice_in_environment(char **environment, const char *name,
                                          enum mdn_choice former)
{
    static const char variables[][16] = {"ASAN_OPTIONS=", "LSAN_OPTIONS="};
    for (size_t i = 0; i < MDN_COUNT(variables); i++)
        for (char **entry = environment; entry && *entry; entry++)
            if (mdn_starts_with(*entry, variables[i]))
                former = mdn_choice_in(*entry + strlen(variables[i]), name, former);
    return former;
}

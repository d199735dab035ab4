#include "cli/symbols/names.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/common/text.h"
#include "os/base.h"

#ifdef MDN_DEMANGLE_HEADER
#include MDN_DEMANGLE_HEADER
#endif

enum { COMFORTABLE_BYTES = 100, MOST_BYTES = 200 };

/* What follows a dot. */
static bool is_clone_suffix(const char *text)
{
    static const char *const words[] = {
        "__uniq",    "avx",      "avx2",        "avx512f", "clone",    "cold",
        "constprop", "default",  "isra",        "llvm",    "lto_priv", "localalias",
        "part",      "resolver", "specialized", "sse4_1",  "sse4_2",   "_omp_fn"};
    size_t length = strcspn(text, ".@");
    for (size_t i = 0; i < MDN_COUNT(words); i++)
        if (strlen(words[i]) == length && strncmp(text, words[i], length) == 0)
            return true;
    return length && strspn(text, "0123456789") == length;
}

size_t mdn_name_stem_length(const char *symbol)
{
    size_t length = *symbol ? strcspn(symbol + 1, "@") + 1 : 0;
    for (size_t i = 1; i < length; i++)
        if (symbol[i] == '.' && symbol[i - 1] != '.' && is_clone_suffix(symbol + i + 1))
            return i;
    return length;
}

#ifdef MDN_DEMANGLE_HEADER

/* Rust's older names are also valid in C++, so it goes first. */
char *mdn_name_demangle(const char *symbol)
{
    if (!mdn_text_begins(symbol, "_Z") && !mdn_text_begins(symbol, "_R"))
        return NULL;
    char *name = rust_demangle(symbol, DMGL_NO_OPTS);
    return name ? name : cplus_demangle_v3(symbol, DMGL_PARAMS | DMGL_TYPES);
}

#else

/* The C++ runtime is installed wherever C++ programs run. */
char *mdn_name_demangle(const char *symbol)
{
    static bool was_sought;
    static char *(*demangle)(const char *symbol, char *buffer, size_t *length, int *status);
    if (!mdn_text_begins(symbol, "_Z"))
        return NULL;
    if (!was_sought) {
        void *runtime = dlopen("libstdc++.so.6", RTLD_LAZY);
        runtime = runtime ? runtime : dlopen("libc++abi.so.1", RTLD_LAZY);
        *(void **)&demangle = runtime ? dlsym(runtime, "__cxa_demangle") : NULL;
        was_sought = true;
    }
    int status;
    return demangle ? demangle(symbol, NULL, NULL, &status) : NULL;
}

#endif

/* In place, so the new text is no longer than the old. */
static void splice(char *start, const char *end, const char *text)
{
    memmove(mempcpy(start, text, strlen(text)), end, strlen(end) + 1);
}

static void replace_all(char *name, const char *old, const char *text)
{
    for (char *at = name; (at = strstr(at, old));)
        splice(at, at + strlen(old), text);
}

/* Steps over one character, or over all of an operator's name or an arrow, whose angles are no
   brackets. */
static char *step(char *at)
{
    static const char *const signs[] = {"<=>", "<<=", ">>=", "->*", "<<", ">>",
                                        "<=",  ">=",  "->",  "()",  "<",  ">"};
    for (size_t i = 0; mdn_text_begins(at, "operator") && i < MDN_COUNT(signs); i++)
        if (mdn_text_begins(at + strlen("operator"), signs[i]))
            return at + strlen("operator") + strlen(signs[i]);
    return at + (mdn_text_begins(at, "->") ? 2 : 1);
}

/* NULL if the bracket is never closed. */
static char *closing_bracket(char *opening)
{
    char closing = *opening == '<' ? '>' : ')';
    size_t depth = 0;
    for (char *at = opening; *at; at = step(at)) {
        depth += *at == *opening;
        if (*at == closing && --depth == 0)
            return at;
    }
    return NULL;
}

/* In the order in which they can come to be the last argument of a template. */
static void drop_default_arguments(char *name)
{
    static const char *const defaults[] = {", std::allocator<",   ", std::equal_to<",
                                           ", std::hash<",        ", std::less<",
                                           ", std::char_traits<", ", std::default_delete<"};
    for (size_t i = 0; i < MDN_COUNT(defaults); i++) {
        for (char *at = name; (at = strstr(at, defaults[i]));) {
            char *end = closing_bracket(strchr(at, '<'));
            if (end && end[1] == '>')
                splice(at, end + 1, "");
            else
                at++;
        }
    }
}

/* As in Rust's `<Type as Trait>::`. C++ has a space there only after `operator<`. */
static bool is_qualifier(const char *name, const char *angle)
{
    return strchr("<(", angle[-1]) || (angle[-1] == ' ' && (angle == name + 1 || angle[-2] != '<'));
}

/* Empties the brackets of one sort that lie within so many others. Only lists of arguments count.
 */
static void elide(char *name, char bracket, size_t kept_depth)
{
    char *ends[2]; /* of the brackets that are open */
    size_t depth = 0;
    for (char *at = name, *end; *at; at = step(at)) {
        while (depth && at >= ends[depth - 1])
            depth--;
        if (*at != bracket || at == name || mdn_text_begins(at, "(anonymous") ||
            (bracket == '<' && is_qualifier(name, at)) || !(end = closing_bracket(at)))
            continue;
        if (depth < kept_depth) {
            ends[depth++] = end;
        } else if (end - at > (ptrdiff_t)strlen("<...")) {
            for (size_t i = 0; i < depth; i++)
                ends[i] -= end - at - (ptrdiff_t)strlen("<...");
            splice(at + 1, end, "...");
        }
    }
}

char *mdn_name_shorten(const char *full_name)
{
    static const struct {
        char bracket;
        size_t kept_depth;
    } cuts[] = {{'<', 2}, {'<', 1}, {'<', 0}, {'(', 0}};
    char *name = mdn_cli_format("%s", full_name);
    replace_all(name, "std::__cxx11::", "std::");
    replace_all(name, "std::__1::", "std::");
    replace_all(name, "[abi:cxx11]", "");
    while (strstr(name, "> >"))
        replace_all(name, "> >", ">>");
    drop_default_arguments(name);
    replace_all(name, "std::basic_string<char>", "std::string");
    for (size_t i = 0; i < MDN_COUNT(cuts) && strlen(name) > COMFORTABLE_BYTES; i++)
        elide(name, cuts[i].bracket, cuts[i].kept_depth);
    size_t length = strlen(name);
    if (length > MOST_BYTES)
        splice(name + MOST_BYTES / 2 - strlen("..."), name + length - MOST_BYTES / 2, "...");
    return name;
}

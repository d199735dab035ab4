#include "cli/compile/request.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/common/text.h"

/* A file that names itself is the compiler's to complain of. */
enum { MOST_RESPONSE_FILES = 2000 };

static const char options_with_values[] =
    " -o -x -I -D -U -L -l -B -F -T -e -u -z -A -MF -MT -MQ -MJ -include -include-pch -imacros "
    "-isystem -iquote -idirafter -iprefix -iwithprefix -iwithprefixbefore -isysroot -imultilib "
    "-Xlinker -Xassembler -Xpreprocessor -Xclang -mllvm -target -rpath -specs -wrapper -aux-info "
    "-dumpbase -dumpbase-ext -dumpdir --param --sysroot --config --serialize-diagnostics ";

static const char options_that_stop_early[] =
    " -c -S -E -M -MM -r -fsyntax-only --compile --assemble --preprocess --precompile --analyze ";

struct reading {
    struct mdn_request request;
    const char *sanitizer;
    const char *awaiting; /* the option whose value comes next */
    const char *language; /* from -x; NULL goes by the suffix */
    bool stops_early, has_input_to_link;
    unsigned response_files;
};

static void take_input(struct reading *reading, const char *path)
{
    static const char headers[] = " .h .hh .H .hp .hxx .hpp .HPP .h++ .tcc ";
    static const char sources[] =
        " .c .i .ii .cc .cp .cxx .cpp .CPP .c++ .C .cppm .m .mm .M .S .sx ";
    const char *language = reading->language, *suffix = strrchr(path, '.');
    bool is_header =
        language ? strstr(language, "header") != NULL : mdn_text_is_among(suffix, headers);
    reading->request.compiles |=
        is_header || strcmp(path, "-") == 0 ||
        (language ? strcmp(language, "assembler") != 0 : mdn_text_is_among(suffix, sources));
    reading->has_input_to_link |= !is_header;
}

static void take_sanitizers(struct reading *reading, const char *list, bool is_on)
{
    struct mdn_request *request = &reading->request;
    char *rest = mdn_cli_format("%s", list);
    for (const char *name; (name = strsep(&rest, ","));) {
        bool is_all = strcmp(name, "all") == 0, is_own = strcmp(name, reading->sanitizer) == 0;
        if (is_own || is_all)
            request->opts_out = !is_on;
        if (is_own || strcmp(name, "leak") == 0)
            request->names_sanitizer |= is_on;
        else if (strcmp(name, "fuzzer") == 0)
            request->wants_fuzzer = is_on;
        else if (mdn_text_is_among(name, " address hwaddress kernel-address memory thread "))
            request->rival = is_on ? name : NULL;
        else if (!mdn_text_is_among(name, " fuzzer-no-link pointer-compare pointer-subtract "))
            request->wants_undefined |= is_on;
    }
}

static void take_value(struct reading *reading, const char *option, const char *value)
{
    if (strcmp(option, "-x") == 0)
        reading->language = strcmp(value, "none") == 0 ? NULL : value;
    reading->has_input_to_link |= strcmp(option, "-l") == 0;
}

static void take_option(struct reading *reading, const char *word)
{
    if (mdn_text_is_among(word, options_with_values))
        reading->awaiting = word;
    else if (mdn_text_begins(word, "-fsanitize=") || mdn_text_begins(word, "-fno-sanitize="))
        take_sanitizers(reading, strchr(word, '=') + 1, word[2] == 's');
    else if (word[1] == 'x' || word[1] == 'l')
        take_value(reading, (char[]){'-', word[1], '\0'}, word + 2);
    reading->stops_early |= mdn_text_is_among(word, options_that_stop_early);
    reading->request.is_static |= mdn_text_is_among(word, " -static --static -static-pie ");
    if (mdn_text_is_among(word, " -fexceptions -fno-exceptions "))
        reading->request.forbids_exceptions = word[2] == 'n';
    reading->request.is_shared |= mdn_text_is_among(word, " -shared --shared ");
}

/* From malloc; NULL at the end. Quotes of either kind hold spaces, and a backslash any character.
 */
static char *next_word(FILE *file)
{
    MDN_LIST(char) word = {0};
    int letter, quote = 0;
    while (isspace(letter = getc(file)))
        continue;
    if (letter == EOF)
        return NULL;
    for (; letter != EOF && (quote || !isspace(letter)); letter = getc(file)) {
        if (letter == quote || (!quote && (letter == '\'' || letter == '"')))
            quote ^= letter;
        else if (letter != '\\' || (letter = getc(file)) != EOF)
            mdn_list_push(&word, (char)letter);
    }
    mdn_list_push(&word, '\0');
    return word.at;
}

/* A pipe is left alone, since it could not be read again. */
static FILE *open_response_file(struct reading *reading, const char *word)
{
    struct stat status;
    bool is_file = word[0] == '@' && stat(word + 1, &status) == 0 && S_ISREG(status.st_mode);
    return is_file && reading->response_files++ < MOST_RESPONSE_FILES ? fopen(word + 1, "re")
                                                                      : NULL;
}

static void take_word(struct reading *reading, const char *word)
{
    FILE *file = open_response_file(reading, word);
    if (file) {
        for (const char *inner; (inner = next_word(file));)
            take_word(reading, inner);
        fclose(file);
    } else if (reading->awaiting) {
        take_value(reading, reading->awaiting, word);
        reading->awaiting = NULL;
    } else if (word[0] == '-' && word[1]) {
        take_option(reading, word);
    } else {
        take_input(reading, word);
        reading->request.compiles |= word[0] == '@';
    }
}

struct mdn_request mdn_request_read(char **words, const char *sanitizer)
{
    struct reading reading = {.sanitizer = sanitizer};
    for (; *words; words++)
        take_word(&reading, *words);
    reading.request.links = reading.has_input_to_link && !reading.stops_early;
    return reading.request;
}

/* Naming the frames of a stack. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/check/findings.h"
#include "cli/common/json.h"

enum { MOST_QUOTED_FRAMES = 2, MOST_QUOTED_BYTES = 160 };

static json_t *read_source_line(const char *path, unsigned number)
{
    struct stat status;
    FILE *file = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    if (!file)
        return NULL;
    char *line = NULL;
    size_t capacity = 0;
    while (number > 0 && getline(&line, &capacity, file) >= 0)
        number--;
    fclose(file);
    json_t *text = NULL;
    if (line && number == 0) {
        char *start = line + strspn(line, " \t");
        size_t length = mdn_min(strcspn(start, "\r\n"), MOST_QUOTED_BYTES);
        while (length > 0 && (start[length] & 0xc0) == 0x80)
            length--;
        start[length] = '\0';
        text = mdn_json_text(start);
    }
    free(line);
    return text;
}

/* The lines worth quoting are the program's, not those of the system's headers. */
static void quote_source(json_t *frames)
{
    size_t index, quoted = 0;
    json_t *frame;
    json_array_foreach(frames, index, frame)
    {
        const char *file = mdn_json_get_text(frame, "file");
        if (quoted == MOST_QUOTED_FRAMES || !file || strstr(file, "/include/c++/") ||
            strncmp(file, "/usr/include/", strlen("/usr/include/")) == 0)
            continue;
        json_t *source = read_source_line(file, (unsigned)mdn_json_get_number(frame, "line"));
        quoted += json_object_set_new(frame, "source", source) == 0;
    }
}

/* Clang reaches the system's headers by a long way round. */
static json_t *tidy_path(const char *path)
{
    char *real = path && path[0] == '/' && strstr(path, "/../") ? realpath(path, NULL) : NULL;
    json_t *text = mdn_json_text(real ? real : path);
    free(real);
    return text;
}

static json_t *frame_at(const struct mdn_location *location, const char *module, uint64_t offset,
                        bool inlined)
{
    json_t *frame =
        json_pack("{s:o*, s:o*, s:o*}", "function", mdn_json_text(location->function), "symbol",
                  mdn_json_text(location->symbol), "file", tidy_path(location->file));
    if (location->file)
        json_object_set_new(frame, "line", json_integer(location->line));
    json_object_set_new(frame, "inlined", json_boolean(inlined));
    json_object_set_new(frame, "module", *module ? mdn_json_text(module) : NULL);
    json_object_set_new(frame, "offset", json_sprintf("0x%" PRIx64, offset));
    return frame;
}

static bool is_bottom(const char *symbol)
{
    return symbol && (strcmp(symbol, "run_main") == 0 || strcmp(symbol, "run_thread") == 0 ||
                      strcmp(symbol, "run_c11_thread") == 0);
}

static bool is_handler(const char *symbol)
{
    return strncmp(symbol, "on_", strlen("on_")) == 0;
}

json_t *mdn_frames_name(struct mdn_symbols *symbols, const struct mdn_message *message,
                        const mdn_frame *frames, size_t count)
{
    json_t *named = json_array();
    bool is_leading = true;
    for (size_t i = 0; i < count; i++) {
        uint32_t number = mdn_frame_module(frames[i]);
        uint64_t offset = mdn_frame_offset(frames[i]);
        struct mdn_module module =
            message->modules[number <= message->greeting.module_count ? number : 0];
        struct mdn_locations found =
            mdn_symbols_find(symbols, module.path, module.build_id, offset);
        if (number != message->greeting.own_module) {
            is_leading = false;
            for (size_t j = 0; j < found.count; j++)
                json_array_append_new(
                    named, frame_at(&found.at[j], module.path, offset, j + 1 < found.count));
            continue;
        }
        /* Of our own frames, only the function that the program called is of interest. */
        const struct mdn_location *outermost = &found.at[found.count - 1];
        if (is_bottom(outermost->symbol))
            break;
        if (is_leading)
            json_array_clear(named);
        struct mdn_location name = {outermost->function, outermost->symbol, NULL, 0};
        if (is_leading || (name.symbol && !is_handler(name.symbol)))
            json_array_append_new(named, frame_at(&name, module.path, offset, false));
    }
    quote_source(named);
    return named;
}

bool mdn_frame_is_in(struct mdn_symbols *symbols, const struct mdn_message *message,
                     mdn_frame frame, const char *function)
{
    json_t *named = mdn_frames_name(symbols, message, &frame, 1);
    const char *name = mdn_json_get_text(json_array_get(named, 0), "function");
    bool found = name && strcmp(name, function) == 0;
    json_decref(named);
    return found;
}

bool mdn_frame_is_checkers(const json_t *frame)
{
    const char *module = mdn_json_get_text(frame, "module");
    return module && strcmp(basename(module), MDN_CHECK_LIBRARY) == 0;
}

/* Naming the frames of a stack. */
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/common/text.h"

/* Clang reaches the system's headers by a long way round. */
static const char *tidy_path(const char *path)
{
    char *real = path && path[0] == '/' && strstr(path, "/../") ? realpath(path, NULL) : NULL;
    const char *text = mdn_text_intern(real ? real : path);
    free(real);
    return text;
}

/* One for each location. They are kept, since a process may send thousands of stacks that have most
   of their frames in common. */
static const struct mdn_named_frame *frames_at(struct mdn_locations found, const char *module,
                                               uint64_t offset)
{
    static struct mdn_index known;
    uint64_t *kept = mdn_index_put(&known, (uintptr_t)found.at, 0);
    if (*kept)
        return (const struct mdn_named_frame *)(uintptr_t)*kept;
    struct mdn_named_frame *frames = mdn_zeroed(found.count, sizeof *frames);
    for (size_t i = 0; i < found.count; i++) {
        const struct mdn_location *location = &found.at[i];
        bool is_inlined = i + 1 < found.count;
        frames[i] = (struct mdn_named_frame){
            .function = mdn_text_intern(location->function),
            .full_name = mdn_text_intern(location->full_name),
            .bare_name = mdn_text_intern(location->bare_name),
            .symbol = mdn_text_intern(location->symbol),
            .aliases = is_inlined ? NULL : found.aliases,
            .file = tidy_path(location->file),
            .line = location->line,
            .module = *module ? mdn_text_intern(module) : NULL,
            .offset = offset,
            .is_inlined = is_inlined,
        };
        frames[i].roles = mdn_frame_roles(frames[i].module, frames[i].function, frames[i].file);
    }
    *kept = (uintptr_t)frames;
    return frames;
}

struct mdn_backtrace mdn_frames_name(struct mdn_symbols *symbols, const struct mdn_message *message,
                                     struct mdn_sent_stack stack)
{
    const struct mdn_greeting *greeting = &message->greeting;
    struct mdn_backtrace named = {.is_known = stack.count > 0};
    bool is_leading = true, follows_checkers = false;
    for (size_t i = 0; i < stack.count; i++) {
        uint32_t number = mdn_frame_module(stack.frames[i]);
        uint64_t offset = mdn_frame_offset(stack.frames[i]);
        bool is_checkers = number == greeting->own_module;
        if (is_checkers && offset >= greeting->entries.start && offset < greeting->entries.end)
            break;
        struct mdn_module module = message->modules[number <= greeting->module_count ? number : 0];
        struct mdn_locations found =
            mdn_symbols_find(symbols, module.path, module.build_id, offset);
        const struct mdn_named_frame *frames = frames_at(found, module.path, offset);
        if (!is_checkers) {
            is_leading = follows_checkers = false;
            for (size_t j = 0; j < found.count; j++)
                mdn_list_push(&named, frames[j]);
        } else if (is_leading || found.is_exported) {
            /* Of several in a row, the last is the one that the program called. */
            struct mdn_named_frame outermost = frames[found.count - 1];
            outermost.file = NULL;
            outermost.line = 0;
            outermost.roles &= ~(unsigned)MDN_ROLE_SYSTEM_HEADER;
            named.count -= follows_checkers;
            mdn_list_push(&named, outermost);
            follows_checkers = true;
        }
    }
    return named;
}

bool mdn_frame_is_below_main(const struct mdn_named_frame *frame)
{
    /* Without libc's debug file, the function that calls main has no name. */
    if (!frame->function)
        return frame->module && mdn_text_begins(basename(frame->module), "libc.so");
    return frame->roles & MDN_ROLE_START_UP || strcmp(frame->function, "_start") == 0;
}

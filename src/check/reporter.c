#include "check/reporter.h"

#include <string.h>
#include <unistd.h>

#include "os/memory.h"

bool mdn_reporter_start(struct mdn_companion *reporter, const char *library)
{
    /* An installed tree may have lib64/ or the like, where the build tree always has lib/. */
    static const char *const commands[] = {MDN_INSTALLED_COMMANDS "/midden", "../../bin/midden"};
    static char *const arguments[] = {"midden", "check", "--explain", NULL};
    const char *slash = strrchr(library, '/');
    size_t folder_length = slash ? (size_t)(slash + 1 - library) : 0;
    /* Not on the stack, which may be a fiber's or a signal's. */
    size_t bytes = folder_length + strlen(commands[0]) + strlen(commands[1]);
    char *path = slash ? mdn_os_map(bytes) : NULL;
    if (!path)
        return false;
    bool has_started = false;
    for (size_t i = 0; i < MDN_COUNT(commands) && !has_started; i++) {
        memcpy(mempcpy(path, library, folder_length), commands[i], strlen(commands[i]) + 1);
        has_started = mdn_companion_start(reporter, path, arguments, environ);
    }
    mdn_os_release(path, bytes);
    return has_started;
}

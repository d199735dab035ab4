#include "cli/common/output.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"

static _Noreturn void give_up(const struct mdn_output *output)
{
    int error = errno;
    if (output->temporary)
        unlink(output->temporary);
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write %s: %s", output->name, strerror(error));
}

bool mdn_output_is_stream(const char *name)
{
    struct stat status;
    return stat(name, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode);
}

/* The old file's, or what a new one would get. */
static mode_t mode_for(const struct mdn_output *output)
{
    struct stat status;
    if (stat(output->path, &status) != 0) {
        if (errno != ENOENT || !*output->path)
            give_up(output);
        mode_t mask = umask(0);
        umask(mask);
        return 0666 & ~mask;
    }
    errno = EISDIR;
    if (S_ISDIR(status.st_mode) || access(output->path, W_OK) != 0)
        give_up(output);
    return status.st_mode & 0777;
}

static struct mdn_output open_temporary(const char *name)
{
    struct mdn_output output = {.name = name, .path = realpath(name, NULL)};
    if (!output.path)
        output.path = mdn_cli_format("%s", name);
    mode_t mode = mode_for(&output);
    const char *slash = strrchr(output.path, '/');
    char *temporary = mdn_cli_format("%.*s.midden-XXXXXX",
                                     slash ? (int)(slash + 1 - output.path) : 0, output.path);
    int descriptor = mkstemp(temporary);
    if (descriptor < 0)
        give_up(&output);
    output.temporary = temporary;
    fchmod(descriptor, mode);
    if (!(output.stream = fdopen(descriptor, "w")))
        give_up(&output);
    return output;
}

void mdn_output_check(const char *name)
{
    if (mdn_output_is_stream(name))
        return;
    struct mdn_output output = open_temporary(name);
    fclose(output.stream);
    unlink(output.temporary);
    free(output.temporary);
    free(output.path);
}

struct mdn_output mdn_output_open(const char *name)
{
    signal(SIGXFSZ, SIG_IGN); /* so that a limit on file size is an error like a full disk */
    if (!mdn_output_is_stream(name))
        return open_temporary(name);
    struct mdn_output output = {.stream = fopen(name, "w"), .name = name};
    if (!output.stream)
        give_up(&output);
    return output;
}

void mdn_output_close(struct mdn_output *output)
{
    if (fflush(output->stream) != 0 || ferror(output->stream) ||
        (output->temporary && fsync(fileno(output->stream)) != 0 && errno != EINVAL) ||
        fclose(output->stream) != 0 ||
        (output->temporary && rename(output->temporary, output->path) != 0))
        give_up(output);
    free(output->temporary);
    free(output->path);
}

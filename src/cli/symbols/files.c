/* Finding a module's files, by the rules of GDB's manual, "Separate Debug Files". libdwfl can do
   this, but would go on to ask a debuginfod server. */
#include <elfutils/libdwelf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "cli/command.h"
#include "cli/symbols/parts.h"

#define DEBUG_ROOT "/usr/lib/debug"

static bool has_build_id(Elf *elf, const char *wanted)
{
    const void *id;
    ssize_t bytes = dwelf_elf_gnu_build_id(elf, &id);
    if (bytes <= 0 || strlen(wanted) != 2 * (size_t)bytes)
        return false;
    for (ssize_t i = 0; i < bytes; i++) {
        char digits[3];
        snprintf(digits, sizeof digits, "%02x", ((const unsigned char *)id)[i]);
        if (strncasecmp(digits, wanted + 2 * i, 2) != 0)
            return false;
    }
    return true;
}

void mdn_elf_close(struct mdn_elf file)
{
    elf_end(file.elf);
    if (file.descriptor >= 0)
        close(file.descriptor);
}

void mdn_elf_drop_descriptor(struct mdn_elf *file)
{
    if (file->elf && elf_cntl(file->elf, ELF_C_FDREAD) == 0) {
        close(file->descriptor);
        file->descriptor = -1;
    }
}

struct mdn_elf mdn_elf_open(const char *path, const char *build_id)
{
    struct stat status;
    struct mdn_elf file = {NULL, -1};
    elf_version(EV_CURRENT);
    errno = 0;
    /* The path may come from a file of anybody's, so it is not opened if it names a device. */
    if (stat(path, &status) == 0 && S_ISREG(status.st_mode))
        file.descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    static bool has_warned;
    if (file.descriptor < 0 && (errno == EMFILE || errno == ENFILE) && !has_warned)
        has_warned = fprintf(stderr, "midden: names will be missing: cannot read %s: %s\n", path,
                             strerror(errno));
    if (file.descriptor >= 0)
        file.elf = elf_begin(file.descriptor, ELF_C_READ_MMAP, NULL);
    if (elf_kind(file.elf) == ELF_K_ELF && (!*build_id || has_build_id(file.elf, build_id)))
        return file;
    mdn_elf_close(file);
    return (struct mdn_elf){NULL, -1};
}

static struct mdn_elf open_and_free(char *path, const char *build_id)
{
    struct mdn_elf file = mdn_elf_open(path, build_id);
    free(path);
    return file;
}

static bool has_checksum(Elf *elf, GElf_Word checksum)
{
    size_t bytes;
    const char *content = elf_rawfile(elf, &bytes);
    return content && crc32_z(0, (const Bytef *)content, bytes) == checksum;
}

static struct mdn_elf follow_link(Elf *module, const char *path, const char *build_id)
{
    static const struct {
        const char *before, *after;
    } places[] = {{"", ""}, {"", "/.debug"}, {DEBUG_ROOT, ""}};
    struct mdn_elf file = {NULL, -1};
    GElf_Word checksum;
    const char *name = dwelf_elf_gnu_debuglink(module, &checksum);
    char *folder = name ? realpath(path, NULL) : NULL;
    if (!folder)
        return file;
    *strrchr(folder, '/') = '\0';
    for (size_t i = 0; i < sizeof places / sizeof *places && !file.elf; i++) {
        file = open_and_free(
            mdn_cli_format("%s%s%s/%s", places[i].before, folder, places[i].after, name), build_id);
        if (file.elf && !has_checksum(file.elf, checksum)) {
            mdn_elf_close(file);
            file = (struct mdn_elf){NULL, -1};
        }
    }
    free(folder);
    return file;
}

struct mdn_elf mdn_elf_open_debug(Elf *module, const char *path, const char *build_id)
{
    struct mdn_elf file = {NULL, -1};
    if (strlen(build_id) > 2 && !strchr(build_id, '/'))
        file = open_and_free(
            mdn_cli_format(DEBUG_ROOT "/.build-id/%.2s/%s.debug", build_id, build_id + 2),
            build_id);
    return file.elf || !module ? file : follow_link(module, path, build_id);
}

/* Finding a module's files, by the rules of GDB's manual, "Separate Debug Files". libdwfl can do
   this, but would go on to ask a debuginfod server. */
#include <elfutils/libdwelf.h>
#include <errno.h>
#include <fcntl.h>
#include <lzma.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/symbols/parts.h"
#include "os/base.h"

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
    free(file.image);
    if (file.descriptor >= 0)
        close(file.descriptor);
}

void mdn_elf_drop_descriptor(struct mdn_elf *file)
{
    if (file->descriptor >= 0 && elf_cntl(file->elf, ELF_C_FDREAD) == 0) {
        close(file->descriptor);
        file->descriptor = -1;
    }
}

struct mdn_elf mdn_elf_open(const char *path, const char *build_id)
{
    struct stat status;
    struct mdn_elf file = MDN_NO_ELF;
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
    return MDN_NO_ELF;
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
    struct mdn_elf file = MDN_NO_ELF;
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
            file = MDN_NO_ELF;
        }
    }
    free(folder);
    return file;
}

/* After the system's folder come the caches of debuginfod-find(1), where gdb leaves what it has
   downloaded. */
struct mdn_elf mdn_elf_open_by_id(const char *build_id)
{
    static const struct {
        const char *variable, *folder;
    } caches[] = {{"DEBUGINFOD_CACHE_PATH", ""},
                  {"XDG_CACHE_HOME", "/debuginfod_client"},
                  {"HOME", "/.cache/debuginfod_client"},
                  {"HOME", "/.debuginfod_client_cache"}};
    if (strlen(build_id) <= 2 || strchr(build_id, '/'))
        return MDN_NO_ELF;
    struct mdn_elf file = open_and_free(
        mdn_cli_format(DEBUG_ROOT "/.build-id/%.2s/%s.debug", build_id, build_id + 2), build_id);
    for (size_t i = 0; i < MDN_COUNT(caches) && !file.elf; i++) {
        const char *root = getenv(caches[i].variable);
        if (root)
            file = open_and_free(
                mdn_cli_format("%s%s/%s/debuginfo", root, caches[i].folder, build_id), build_id);
    }
    return file;
}

struct mdn_elf mdn_elf_open_debug(Elf *module, const char *path, const char *build_id)
{
    struct mdn_elf file = mdn_elf_open_by_id(build_id);
    return file.elf || !module ? file : follow_link(module, path, build_id);
}

static Elf_Data *section_named(Elf *elf, const char *wanted)
{
    size_t names;
    if (!elf || elf_getshdrstrndx(elf, &names) != 0)
        return NULL;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));) {
        GElf_Shdr header;
        const char *name =
            gelf_getshdr(section, &header) ? elf_strptr(elf, names, header.sh_name) : NULL;
        if (name && strcmp(name, wanted) == 0)
            return elf_rawdata(section, NULL);
    }
    return NULL;
}

/* "MiniDebugInfo" in GDB's manual: a file of symbols, compressed by xz. */
struct mdn_elf mdn_elf_open_mini_debug(Elf *module)
{
    const size_t most_bytes = 256 * MDN_MIB;
    struct mdn_elf file = MDN_NO_ELF;
    Elf_Data *packed = section_named(module, ".gnu_debugdata");
    lzma_stream stream = LZMA_STREAM_INIT;
    if (!packed || !packed->d_buf || lzma_stream_decoder(&stream, most_bytes, 0) != LZMA_OK)
        return file;
    stream.next_in = packed->d_buf;
    stream.avail_in = packed->d_size;
    lzma_ret result = LZMA_OK;
    for (size_t room = 4096; result == LZMA_OK && room <= most_bytes; room *= 2) {
        file.image = mdn_needed(realloc(file.image, room));
        stream.next_out = (uint8_t *)file.image + stream.total_out;
        stream.avail_out = room - stream.total_out;
        result = lzma_code(&stream, LZMA_FINISH);
    }
    if (result == LZMA_STREAM_END)
        file.elf = elf_memory(file.image, stream.total_out);
    lzma_end(&stream);
    return file;
}

bool mdn_elf_read(Elf *elf, uint64_t address, void *to, size_t bytes)
{
    size_t file_bytes;
    const char *content = elf ? elf_rawfile(elf, &file_bytes) : NULL;
    GElf_Phdr segment;
    for (int i = 0; content && gelf_getphdr(elf, i, &segment); i++) {
        uint64_t within = address - segment.p_vaddr, at = segment.p_offset + within;
        if (segment.p_type == PT_LOAD && within < segment.p_filesz && at < file_bytes) {
            memcpy(to, content + at, mdn_min(bytes, file_bytes - at));
            return true;
        }
    }
    return false;
}

#include "cli/analysis/replay/student_build.h"

#include <elfutils/libdw.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <regex.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>
#include <wordexp.h>

#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/common/output.h"

#define MDN_LAB_FILE(symbol, path) extern const char(symbol)[];
#include "lab_files.def"
#undef MDN_LAB_FILE

static const struct {
    const char *text, *path;
} lab_files[] = {
#define MDN_LAB_FILE(symbol, path) {symbol, path},
#include "lab_files.def"
};

enum { LAB_FILES = sizeof lab_files / sizeof *lab_files };

/* Coursework was written for older compilers, and reads its heap through pointers of any type. */
#define STUDENT_FLAGS                                                                              \
    "-O2 -g -std=gnu11 -DDRIVER -Dmain=mdn_lab_unused_main -fcommon -fgnu89-inline "               \
    "-fno-strict-aliasing -fno-optimize-sibling-calls -Wno-error=implicit-function-declaration "   \
    "-Wno-error=implicit-int -Wno-error=int-conversion -Wno-error=incompatible-pointer-types"

/* Ours has no debug information, so any line that an address has is the student's. */
#define RUNNER_FLAGS "-O2 -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DMDN_LAB -w -r -nostdlib"

/* From malloc, or NULL. Closes the stream. */
static char *whole_text(FILE *stream)
{
    char *text = NULL;
    size_t capacity = 0;
    if (!stream)
        return NULL;
    if (getdelim(&text, &capacity, '\0', stream) < 0) {
        free(text);
        text = NULL;
    }
    fclose(stream);
    return text;
}

static bool file_matches(const char *path, const char *pattern)
{
    char *text = whole_text(fopen(path, "re"));
    regex_t expression;
    if (regcomp(&expression, pattern, REG_EXTENDED | REG_NEWLINE | REG_NOSUB))
        mdn_out_of_memory();
    bool matches = text && regexec(&expression, text, 0, NULL, 0) == 0;
    regfree(&expression);
    free(text);
    return matches;
}

bool mdn_student_has_32_bit_makefile(const char *path)
{
    char *makefile = mdn_cli_format("%.*sMakefile", (int)(basename(path) - path), path);
    bool is_32_bit = file_matches(makefile, "^[^#]*-m32");
    free(makefile);
    return is_32_bit;
}

/* A folder that exists only while the compiler runs. */
struct workshop {
    char *folder;
    sigset_t former_mask;
    int messages;
};

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static void close_workshop(struct workshop *shop)
{
    nftw(shop->folder, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    free(shop->folder);
    sigprocmask(SIG_SETMASK, &shop->former_mask, NULL);
}

static _Noreturn void abandon(struct workshop *shop, const char *what, const char *name, int error)
{
    char *message = mdn_cli_format("cannot %s %s: %s", what, name, strerror(error));
    close_workshop(shop);
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "%s", message);
}

static void write_file(struct workshop *shop, const char *name, const char *text)
{
    char *path = mdn_cli_format("%s/%s", shop->folder, name);
    for (char *slash = path + strlen(shop->folder); (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    FILE *stream = fopen(path, "we");
    if (!stream || fputs(text, stream) == EOF || fclose(stream) == EOF)
        abandon(shop, "write in", mdn_scratch_folder(), errno);
    free(path);
}

/* A signal that would end the command waits until the folder is gone. */
static struct workshop open_workshop(void)
{
    struct workshop shop = {
        .folder = mdn_cli_format("%s/midden-XXXXXX", mdn_scratch_folder()),
        .messages = mdn_scratch_open(),
    };
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGINT);
    sigaddset(&ending, SIGTERM);
    sigaddset(&ending, SIGHUP);
    sigprocmask(SIG_BLOCK, &ending, &shop.former_mask);
    if (!mkdtemp(shop.folder))
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot write in %s: %s", mdn_scratch_folder(),
                     strerror(errno));
    for (size_t i = 0; i < LAB_FILES; i++)
        write_file(&shop, lab_files[i].path, lab_files[i].text);
    return shop;
}

typedef MDN_LIST(char *) word_list;

static void add_words(word_list *words, const char *text)
{
    wordexp_t split;
    if (wordexp(text, &split, WRDE_NOCMD))
        mdn_command_misused("cannot split '%s' into words for the compiler", text);
    for (size_t i = 0; i < split.we_wordc; i++)
        mdn_list_push(words, mdn_cli_format("%s", split.we_wordv[i]));
    wordfree(&split);
}

static bool run_compiler(struct workshop *shop, word_list *words)
{
    mdn_list_push(words, NULL);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&actions, shop->messages, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, shop->messages, STDERR_FILENO);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &shop->former_mask);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    pid_t pid;
    int status = 1,
        error = posix_spawnp(&pid, *words->at, &actions, &attributes, words->at, environ);
    if (error)
        abandon(shop, "run the C compiler,", *words->at, error);
    while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
        continue;
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return status == 0;
}

static void free_words(word_list *words)
{
    for (size_t i = 0; i < words->count; i++)
        free(words->at[i]);
    free(words->at);
}

static word_list compiler_words(const char *path, bool is_32_bit, const char *flags)
{
    word_list words = {0};
    add_words(&words, getenv("CC") ? getenv("CC") : "");
    if (!words.count)
        add_words(&words, "cc");
    /* So that an address in a backtrace is the one in the debug information. */
    add_words(&words, "-fno-pie -no-pie");
    /* Debian keeps the kernel's headers for both widths there, and links to them only from
       gcc-multilib, which cannot be installed beside a cross compiler. */
    if (is_32_bit)
        add_words(&words, "-m32 -idirafter /usr/include/x86_64-linux-gnu");
    if (file_matches(path, "(bool|_Bool)[[:space:]]+mm_init[[:space:]]*\\("))
        add_words(&words, "-DMDN_LAB_INIT_GIVES_BOOL");
    add_words(&words, flags);
    return words;
}

/* In memory, since TMPDIR may forbid running it. */
static int keep_program(struct workshop *shop)
{
    char *path = mdn_cli_format("%s/program", shop->folder);
    int file = open(path, O_RDONLY | O_CLOEXEC), copy = memfd_create("allocator", MFD_CLOEXEC);
    ssize_t sent = file < 0 || copy < 0 ? -1 : 1;
    while (sent > 0)
        sent = sendfile(copy, file, NULL, 1 << 30);
    if (sent < 0)
        abandon(shop, "keep", "the compiled allocator", errno);
    close(file);
    free(path);
    return copy;
}

struct mdn_student_build mdn_student_build(const char *path, const char *flags, bool is_32_bit)
{
    word_list runner = compiler_words(path, is_32_bit, RUNNER_FLAGS);
    word_list student = compiler_words(path, is_32_bit, STUDENT_FLAGS);
    mdn_list_push(&student, mdn_cli_format("%s%s", strchr("-@", *path) ? "./" : "", path));
    add_words(&student, flags);

    struct workshop shop = open_workshop();
    const char *folder = shop.folder;
    for (size_t i = 0; i < LAB_FILES; i++)
        if (!strcmp(strrchr(lab_files[i].path, '.'), ".c"))
            mdn_list_push(&runner, mdn_cli_format("%s/%s", folder, lab_files[i].path));
    mdn_list_push(&runner, mdn_cli_format("-I%s/src", folder));
    mdn_list_push(&runner, mdn_cli_format("-I%s/include", folder));
    mdn_list_push(&runner, mdn_cli_format("-o%s/runner.o", folder));
    /* The course's own headers come first, if they lie beside the source. */
    mdn_list_push(&student, mdn_cli_format("-I%s/src/cli/analysis/replay/lab/include", folder));
    mdn_list_push(&student, mdn_cli_format("%s/runner.o", folder));
    mdn_list_push(&student, mdn_cli_format("-o%s/program", folder));
    add_words(&student, "-lm");

    bool is_built = run_compiler(&shop, &runner) && run_compiler(&shop, &student);
    struct mdn_student_build build = {.program = is_built ? keep_program(&shop) : -1};
    lseek(shop.messages, 0, SEEK_SET);
    char *messages = whole_text(fdopen(shop.messages, "r"));
    build.messages = messages ? messages : mdn_cli_format("%s", "");
    close_workshop(&shop);
    free_words(&runner);
    free_words(&student);
    return build;
}

static char *line_at(Dwarf *dwarf, uint64_t address)
{
    Dwarf_Die unit_die;
    for (Dwarf_CU *unit = NULL;
         !dwarf_get_units(dwarf, unit, &unit, NULL, NULL, &unit_die, NULL);) {
        Dwarf_Line *line =
            dwarf_haspc(&unit_die, address) == 1 ? dwarf_getsrc_die(&unit_die, address) : NULL;
        const char *file = line ? dwarf_linesrc(line, NULL, NULL) : NULL;
        int number;
        if (file && !dwarf_lineno(line, &number) && number)
            return mdn_cli_format("%s:%d", basename(file), number);
    }
    return NULL;
}

char *mdn_student_line(int program, const uint64_t *addresses, size_t count)
{
    Dwarf *dwarf = dwarf_begin(program, DWARF_C_READ);
    char *line = NULL;
    for (size_t i = 0; dwarf && i < count && !line; i++)
        line = line_at(dwarf, addresses[i]);
    dwarf_end(dwarf);
    return line;
}

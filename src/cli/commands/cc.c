/* midden cc and midden c++: run the user's compiler with its own instrumentation turned on, and
   with our checker linked in place of its runtime. */
#include <libgen.h>
#include <string.h>

#include "cli/command.h"
#include "cli/compile/compiler.h"
#include "cli/compile/modes.h"
#include "cli/compile/request.h"
#include "cli/launch/launch.h"

static struct {
    bool seeks_uninitialized;
    const char *compiler;
} choices;

static const struct mdn_option options[] = {
    {"uninitialized", NULL,
     "check each use of a value, in place of the bounds of locals\nand globals; this needs Clang",
     .flag = &choices.seeks_uninitialized},
    {"compiler", "COMMAND", "the GCC or Clang to run", .text = &choices.compiler},
    {0},
};

static mdn_words line;

static void add_all(const char *const *words)
{
    for (; *words; words++)
        mdn_list_push(&line, *words);
}

#define add(...) add_all((const char *const[]){__VA_ARGS__, NULL})

static void add_instrumentation(const struct mdn_mode *mode, const struct mdn_compiler *compiler)
{
    add("-g");
    add_all(compiler->is_clang ? mode->clang_flags : mode->gcc_flags);
    if (!compiler->is_clang)
        add(mdn_cli_format("-specs=%s", mdn_launch_library(mode->gcc_specs)));
}

/* -Wl would part a path at its commas. */
static void add_shared_library(const char *path)
{
    char *folder = dirname(mdn_cli_format("%s", path));
    if (strpbrk(folder, ":$"))
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE,
                     "a program cannot be told to find libraries in %s, since the dynamic loader "
                     "gives ':' and '$' a meaning",
                     folder);
    add("-Wl,--push-state,--no-as-needed", "-Xlinker", path, "-Wl,--pop-state", "-Xlinker",
        "-rpath", "-Xlinker", folder);
}

/* Clang links all of its runtimes or none. Those that we do not replace come after ours, which
   must be the one that libFuzzer finds. */
static void add_clangs_runtimes(const struct mdn_compiler *clang, const struct mdn_request *request)
{
    add("-fno-sanitize-link-runtime");
    if (request->wants_undefined)
        add_shared_library(mdn_compiler_runtime(clang, "ubsan_standalone", ".so"));
    if (request->wants_fuzzer && !request->is_shared)
        add("-Wl,--whole-archive", "-Xlinker", mdn_compiler_runtime(clang, "fuzzer", ".a"),
            "-Wl,--no-whole-archive", "-lstdc++", "-lm", "-pthread");
}

static int compile(char **operands, bool is_cxx)
{
    const struct mdn_mode *mode =
        &mdn_modes[choices.seeks_uninitialized ? MDN_BUILD_UNINITIALIZED : MDN_BUILD_ADDRESS];
    struct mdn_request request = mdn_request_read(operands, mode->sanitizer);
    if (!*operands)
        mdn_command_misused("name a file to compile");
    if (request.rival)
        mdn_cli_fail(MDN_EXIT_USAGE, "-fsanitize=%s cannot be combined with this build's checks",
                     request.rival);
    if (request.links && request.is_static)
        mdn_cli_fail(MDN_EXIT_USAGE, "the checker is a shared library; link without -static");
    struct mdn_compiler compiler = mdn_compiler_choose(choices.compiler, is_cxx, !mode->gcc_specs);
    if (choices.seeks_uninitialized && is_cxx && request.compiles && !request.opts_out &&
        !request.forbids_exceptions &&
        mdn_compiler_version(&compiler) < MDN_OLDEST_CLANG_FOR_EXCEPTIONS)
        mdn_cli_fail(
            MDN_EXIT_USAGE,
            "--uninitialized needs Clang %d or later for C++ with exceptions; install one, "
            "such as clang-19, or compile with -fno-exceptions",
            MDN_OLDEST_CLANG_FOR_EXCEPTIONS);

    /* Ours come first, so that the user's options prevail and our malloc does. With -flto, GCC
       instruments as it links. */
    if (!request.opts_out && (request.compiles || (request.links && !compiler.is_clang)))
        add_instrumentation(mode, &compiler);
    if (request.links && mode->hooks)
        add("-Wl,--push-state,--whole-archive", "-Xlinker", mdn_launch_library(mode->hooks),
            "-Wl,--pop-state");
    if (request.links)
        add_shared_library(mdn_launch_library(mode->library));
    add_all((const char *const *)operands);
    if (request.links && compiler.is_clang)
        add_clangs_runtimes(&compiler, &request);
    if (request.names_sanitizer && !compiler.is_clang)
        add("-fno-sanitize=address,leak");
    mdn_compiler_run(&compiler, line);
}

static int compile_c(char **operands)
{
    return compile(operands, false);
}

static int compile_cxx(char **operands)
{
    return compile(operands, true);
}

#define USAGE "[OPTIONS] COMPILER-ARGS..."
#define DESCRIPTION(variable, compiler)                                                            \
    "Runs the compiler so that the program checks each access to the heap, to locals and to\n"     \
    "globals. Run by itself, the program reports its first finding, or its leaks, and exits\n"     \
    "with 23. Under `midden check` it goes on. Use this as " variable " for any build system.\n"   \
    "The compiler is $MIDDEN_" variable ", or else $" variable ", or else " compiler ".\n"

const struct mdn_command mdn_command_cc = {
    .name = "cc",
    .summary = "Compile and link C with every access checked",
    .usage = USAGE,
    .description = DESCRIPTION("CC", "cc"),
    .options = options,
    .passes_options_on = true,
    .main = compile_c,
};

const struct mdn_command mdn_command_cxx = {
    .name = "c++",
    .summary = "Compile and link C++ with every access checked",
    .usage = USAGE,
    .description = DESCRIPTION("CXX", "c++"),
    .options = options,
    .passes_options_on = true,
    .main = compile_cxx,
};

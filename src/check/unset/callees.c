/* The functions of the system that use what they are given, and do not merely keep it: system
   calls, output, and those that read strings. The hooks' thunk sends their calls here first.

   Like pending.c, this file is compiled to use no vector register. */
#include "check/unset/arguments.h"
#include "check/unset/pending.h"
#include "os/symbols.h"

struct row {
    const char *uses; /* see arguments.h */
    const char *names;
};

static const struct row libc[] = {
    /* System calls. */
    {"i", "close dup fsync fdatasync fchdir exit _exit _Exit alarm sleep usleep raise umask setuid "
          "setgid"},
    {"ii", "dup2 kill listen shutdown flock fchmod setpgid"},
    {"iii", "dup3 socket fchown"},
    {"il", "ftruncate ftruncate64"},
    {"ili", "lseek lseek64"},
    {"ii.", "fcntl"},
    {"il.", "ioctl"},
    {"ioi", "waitpid"},
    {"io.", "accept accept4"},
    {"iol", "read __read_chk"},
    {"ioll", "pread pread64"},
    {"ioli.", "recv recvfrom"},
    {"ibl", "write"},
    {"ibll", "pwrite pwrite64"},
    {"ibli", "send sendto"},
    {"iwi", "writev pwritev pwritev64"},
    {"imi", "sendmsg"},
    {"iai", "bind connect"},
    {"iiiBi", "setsockopt"},
    {"t.", "nanosleep"},
    {"p", "chdir rmdir unlink remove opendir chroot"},
    {"pi", "open open64 __open_2 __open64_2 creat creat64 access mkdir chmod mkfifo"},
    {"pii", "chown"},
    {"pl", "truncate truncate64"},
    {"pp", "rename link symlink fopen fopen64"},
    {"po.", "stat stat64 lstat lstat64 readlink realpath"},
    {"ipi", "openat openat64 __openat_2 __openat64_2 faccessat mkdirat unlinkat"},
    {"p.", "execve execv execvp execl execlp system"},
    {"lliiil", "mmap"},
    {"lli", "mprotect madvise"},
    {"ll", "munmap"},
    {"Ul", "mremap"},
    {"Y.", "syscall"},

    /* Memory. The compiler makes calls of the first two itself, with no shadow for arguments. */
    {"M", "memcpy memmove"},
    {"Mll", "mempcpy __memcpy_chk __memmove_chk __mempcpy_chk"},
    {"l", "malloc free _Znwm _Znam _ZdlPv _ZdaPv _ZdlPvm _ZdaPvm"},
    {"ll", "calloc realloc aligned_alloc"},
    {"Cll", "memcmp bcmp"},
    {"Hcl", "memchr"},

    /* Strings. */
    {"s", "strlen strdup getenv"},
    {"W", "atoi atol atoll"},
    {"J.i", "strtol strtoul strtoll strtoull __isoc23_strtol __isoc23_strtoul __isoc23_strtoll "
            "__isoc23_strtoull"},
    {"R.", "atof strtod strtof strtold"},
    {"sc", "strrchr"},
    {"Ic", "strchr"},
    {"ss", "setenv strcoll"},
    {"Nl", "strnlen strndup"},
    {"Sl", "strcmp"},
    {"Lll", "strncmp"},
    {"os", "strcpy stpcpy __strcpy_chk __stpcpy_chk"},
    {"oNl", "strncpy stpncpy __strncpy_chk"},
    {"ss.", "strcat __strcat_chk sscanf __isoc99_sscanf __isoc23_sscanf"},
    {"sNl.", "strncat __strncat_chk"},
    {"i", "toupper tolower isalnum isalpha isdigit islower isprint ispunct isspace isupper "
          "isxdigit srand"},

    /* Streams. */
    {"c", "putchar"},
    {"cl", "putc fputc"},
    {"s", "puts perror"},
    {"sl", "fputs"},
    {"Plll", "fwrite"},
    {"olll", "fread"},
    {"oil", "fgets"},
    {"l", "fclose fflush fgetc getc"},
    {"lli", "fseek"},
    {"f", "printf"},
    {"-f", "__printf_chk dprintf syslog"},
    {"lf", "fprintf"},
    {"l-f", "__fprintf_chk"},
    {"of", "sprintf asprintf"},
    {"o--f", "__sprintf_chk"},
    {"olf", "snprintf"},
    {"ol--f", "__snprintf_chk"},
    {"v", "vprintf"},
    {"lv", "vfprintf"},
    {"l-v", "__vfprintf_chk"},
    {"ov", "vsprintf vasprintf"},
    {"olv", "vsnprintf"},
    {"ol--v", "__vsnprintf_chk"},

    /* Ours, which write nothing. */
    {"", "__msan_poison __msan_unpoison __msan_test_shadow __msan_partial_poison "
         "__msan_allocated_memory"},
    {0},
};

static const struct row libm[] = {
    {"D", "sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh "
          "erf"},
    {"DD", "pow hypot atan2 fmod"},
    {"E", "sqrtf cbrtf expf exp2f logf log2f log10f sinf cosf tanf asinf acosf atanf tanhf"},
    {"EE", "powf hypotf atan2f fmodf"},
    {0},
};

/* std::ostream's output. */
static const struct row libstdcxx[] = {
    {"lc", "_ZNSo3putEc _ZNSolsEb _ZNSo9_M_insertIbEERSoT_ _ZNSolsEs _ZNSolsEt "
           "_ZStlsISt11char_traitsIcEERSt13basic_ostreamIcT_ES5_c"},
    {"li", "_ZNSolsEi _ZNSolsEj _ZNSolsEf"},
    {"ll", "_ZNSolsEl _ZNSolsEm _ZNSolsEx _ZNSolsEy _ZNSolsEd _ZNSolsEPKv _ZNSo9_M_insertIlEERSoT_ "
           "_ZNSo9_M_insertImEERSoT_ _ZNSo9_M_insertIxEERSoT_ _ZNSo9_M_insertIyEERSoT_ "
           "_ZNSo9_M_insertIdEERSoT_ _ZNSo9_M_insertIPKvEERSoT_"},
    {"ls", "_ZStlsISt11char_traitsIcEERSt13basic_ostreamIcT_ES5_PKc"},
    {"lbl", "_ZSt16__ostream_insertIcSt11char_traitsIcEERSt13basic_ostreamIT_T0_ES6_PKS3_l"},
    {0},
};

/* The thunk's filter, by the address without its low four bits. */
uint8_t mdn_known_callees[1 << 16] __asm__(MDN_UNSET_NAME(known_callees));

/* By open addressing. It is filled before there are threads. */
static struct callee {
    uintptr_t address;
    const char *uses;
} callees[2048];

static struct callee *slot_of(uintptr_t address)
{
    size_t slot = address / 16 % MDN_COUNT(callees);
    while (callees[slot].address && callees[slot].address != address)
        slot = (slot + 1) % MDN_COUNT(callees);
    return &callees[slot];
}

static void add_row(const struct mdn_image *image, const struct row *row)
{
    for (const char *names = row->names; *names; names += *names == ' ') {
        char name[96];
        size_t length = 0;
        while (*names && *names != ' ')
            name[length++] = *names++;
        name[length] = '\0';
        uintptr_t address = mdn_image_function(image, name);
        if (!address)
            continue;
        *slot_of(address) = (struct callee){address, row->uses};
        mdn_known_callees[address / 16 % MDN_COUNT(mdn_known_callees)] = true;
    }
}

/* Only these libraries count: another may have one of the names, and mean something else by it. */
__attribute__((constructor(102))) static void add_callees(void)
{
    MDN_EACH_IMAGE (image, mdn_os_program_object()) {
        bool is_libc = image.map == mdn_os_own_object() || mdn_image_is(&image, "libc.so.") ||
                       mdn_image_is(&image, "libpthread.so.");
        const struct row *row = is_libc                                 ? libc
                                : mdn_image_is(&image, "libm.so.")      ? libm
                                : mdn_image_is(&image, "libstdc++.so.") ? libstdcxx
                                                                        : NULL;
        for (; row && row->uses; row++)
            add_row(&image, row);
    }
}

MDN_HIDDEN const char *mdn_callee_uses(const struct mdn_call_frame *frame);
__attribute__((used)) const char *mdn_callee_uses(const struct mdn_call_frame *frame)
{
    struct mdn_origin caller = mdn_caller_of(frame);
    mdn_pending_flush(&caller);
    return slot_of(frame->callee)->uses;
}

/* The slow way out of the thunk. It lays out a struct mdn_call_frame. No function in the table
   takes a vector wider than 16 bytes. */
/* clang-format off */
__asm__(
    MDN_ASM_BEGIN(MDN_UNSET_NAME(leave))
    "push %rbp\n"
    ".cfi_def_cfa_offset 16\n"
    ".cfi_offset %rbp, -16\n"
    "mov %rsp, %rbp\n"
    ".cfi_def_cfa_register %rbp\n"
    "push %r11; push %r10; push %rax\n"
    "push %r9; push %r8; push %rcx; push %rdx; push %rsi; push %rdi\n"
    "sub $128, %rsp\n"
    "and $-16, %rsp\n"
    "lea -72(%rbp), %rdi\n"
    "call mdn_callee_uses\n"
    "test %rax, %rax\n"
    "jz 1f\n"
    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; movaps %xmm\\n, 16 * \\n(%rsp); .endr\n"
    "lea -72(%rbp), %rdi\n"
    "mov %rax, %rsi\n"
    "call mdn_arguments_check\n"
    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7; movaps 16 * \\n(%rsp), %xmm\\n; .endr\n"
    "1: lea -72(%rbp), %rsp\n"
    "pop %rdi; pop %rsi; pop %rdx; pop %rcx; pop %r8; pop %r9\n"
    "pop %rax; pop %r10; pop %r11; pop %rbp\n"
    ".cfi_def_cfa %rsp, 8\n"
    "jmp *%r11\n"
    MDN_ASM_END(MDN_UNSET_NAME(leave)));
/* clang-format on */

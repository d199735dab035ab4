/* Each case has one mistake. The comment above its line is a part of the report's description. */
#include <fcntl.h>
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <ucontext.h>
#include <unistd.h>

#include "cases.h"
#include "plain.h"

static int sink(void)
{
    return open("/dev/null", O_WRONLY);
}

CASE(sum_into_fresh_block)
{
    double *y = fresh(8 * sizeof *y);
    for (int i = 0; i < 8; i++)
        y[i] += i;
    HIDE(y);
    /* finding: depends on a value that was never set. It came from a fresh block. */
    USE(y[3] > 1);
    free(y);
}

CASE(local)
{
    int total;
    HIDE(&total);
    /* finding: the local 'total' */
    USE(total);
}

CASE(locals_that_share_a_word)
{
    char first, second, third;
    HIDE(&first);
    HIDE(&second);
    HIDE(&third);
    /* finding: the local 'second' */
    USE(second);
}

CASE(variable_length_array)
{
    int numbers[4 + !outcome];
    HIDE(numbers);
    /* finding: a local of variable size */
    USE(numbers[1]);
}

CASE(one_bit)
{
    unsigned char *bits = fresh(1);
    *bits |= 0xfe;
    HIDE(bits);
    USE(*bits & 0x80);
    HIDE(bits);
    /* finding: fresh block */
    USE(*bits & 0x01);
    free(bits);
}

CASE(index_into_table)
{
    static volatile int table[256];
    unsigned char *index = fresh(1);
    /* finding: fresh block */
    outcome = table[*index];
    free(index);
}

CASE(after_copies)
{
    struct pair original, copy;
    char *bytes = fresh(sizeof original + 1);
    original.small = 1;
    HIDE(&original);
    memcpy(bytes + 1, &original, sizeof original);
    bytes = realloc(bytes, 1000);
    HIDE(bytes);
    memmove(&copy, bytes + 1, sizeof copy);
    HIDE(&copy);
    USE(copy.small);
    /* finding: the local 'original' */
    USE(copy.large);
    free(bytes);
}

CASE(after_a_copy_through_a_pointer)
{
    void *(*volatile copy)(void *, const void *, size_t) = memcpy;
    int from[4], to[4] = {0};
    copy(to, from, sizeof to);
    /* finding: the local 'from' */
    USE(to[2]);
}

CASE(grown_part)
{
    int *numbers = realloc(calloc(4, sizeof *numbers), 8 * sizeof *numbers);
    HIDE(numbers);
    USE(numbers[3]);
    /* finding: fresh block */
    USE(numbers[4]);
    free(numbers);
}

CASE(end_of_long_block)
{
    int *numbers = fresh(2 << 20);
    /* finding: fresh block */
    USE(numbers[(1 << 19) - 1]);
    free(numbers);
}

__attribute__((noinline)) int last_of(int a, int b, int c, int d, int e, int f, int g, int h)
{
    return a + b + c + d + e + f + g + h;
}

CASE(through_arguments_and_result)
{
    int (*volatile function)(int, int, int, int, int, int, int, int) = last_of;
    int passed;
    HIDE(&passed);
    /* finding: the local 'passed' */
    USE(function(1, 2, 3, 4, 5, 6, 7, passed));
}

CASE(through_a_function_of_libm)
{
    double angle;
    HIDE(&angle);
    /* finding: the local 'angle' */
    USE(atan2(1, angle) > 0.5);
}

CASE(beyond_what_a_library_wrote)
{
    char line[64];
    plain_fill(line, 'a', 20);
    USE(line[19]);
    /* finding: the local 'line' */
    USE(line[40]);
}

CASE(failed_scan)
{
    int number;
    sscanf("none", "%d", &number);
    /* finding: the local 'number' */
    USE(number);
}

CASE(padding_written_out)
{
    struct pair pair;
    pair.small = 1;
    pair.large = 2;
    /* finding: write was given 8 bytes, and the one at offset 1 was never set */
    write(sink(), &pair, sizeof pair);
}

CASE(written_out_by_a_library)
{
    char *record = fresh(24);
    plain_fill(record, 'a', 16);
    /* finding: write was given 24 bytes, and the one at offset 16 */
    plain_write(sink(), record, 24);
    free(record);
}

CASE(gathered_write)
{
    char body[32];
    struct iovec parts[] = {{"head", 4}, {body, sizeof body}};
    /* finding: the local 'body' */
    writev(sink(), parts, 2);
}

CASE(numbered_system_call)
{
    char body[32];
    /* finding: the local 'body' */
    syscall(SYS_write, sink(), body, sizeof body);
}

CASE(system_call_argument)
{
    off_t offset;
    HIDE(&offset);
    /* finding: lseek was given a value that was never set, as argument 2 */
    lseek(sink(), offset, SEEK_SET);
}

CASE(unterminated_string)
{
    char *name = fresh(16);
    memcpy(name, "abc", 3);
    name[15] = '\0';
    HIDE(name);
    /* finding: strlen was given 16 bytes, and the one at offset 3 */
    outcome = (int)strlen(name);
    free(name);
}

CASE(unterminated_number)
{
    char *digits = fresh(8);
    memcpy(digits, "-1.5", 4);
    HIDE(digits);
    USE(strtol(digits, NULL, 10));
    /* finding: was given 5 bytes, and the one at offset 4 */
    outcome = (int)strtod(digits, NULL);
    free(digits);
}

CASE(compared)
{
    char key[24];
    memcpy(key, "ab", 3);
    HIDE(key);
    outcome = memcmp(key, "ax and the rest", 15 + !!outcome);
    /* finding: the one at offset 3 */
    outcome = memcmp(key, "ab\0 and the rest", 15 + !!outcome);
}

CASE(printed)
{
    char text[200];
    int count;
    HIDE(&count);
    /* finding: as argument 8. It came from the local 'count' */
    snprintf(text, sizeof text, "%*s %f %d %d", 3, "a", 1.0, 4, count);
    HIDE(text);
}

static void say(const char *format, ...)
{
    char text[64];
    va_list arguments;
    va_start(arguments, format);
    /* finding: the local 'ratio' */
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    HIDE(text);
}

CASE(printed_from_a_list)
{
    double ratio;
    HIDE(&ratio);
    say("%d %g", 1, ratio);
}

static int in_callback(int left, int right)
{
    int inner;
    HIDE(&inner);
    /* finding: the local 'inner' */
    USE(inner + left + right);
    return 0;
}

CASE(callback)
{
    plain_call(in_callback);
}

static void *in_thread(void *shared)
{
    /* finding: the local 'lent' */
    USE(*(long *)shared);
    return NULL;
}

CASE(thread)
{
    long lent;
    pthread_t thread;
    HIDE(&lent);
    lent *= 3;
    pthread_create(&thread, NULL, in_thread, &lent);
    pthread_join(thread, NULL);
}

static void in_handler(int signal)
{
    int handled;
    HIDE(&handled);
    /* finding: the local 'handled' */
    USE(handled);
}

CASE(signal_stack)
{
    static char stack[1 << 17];
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = in_handler, .sa_flags = SA_ONSTACK}, NULL);
    raise(SIGUSR1);
}

static void in_fiber(void)
{
    int woven;
    HIDE(&woven);
    /* finding: the local 'woven' */
    USE(woven);
}

CASE(fiber)
{
    ucontext_t home, other;
    getcontext(&other);
    other.uc_stack = (stack_t){.ss_sp = fresh(1 << 17), .ss_size = 1 << 17};
    other.uc_link = &home;
    makecontext(&other, in_fiber, 0);
    swapcontext(&home, &other);
    free(other.uc_stack.ss_sp);
}

CASE(after_longjmp)
{
    static jmp_buf back;
    int skipped;
    HIDE(&skipped);
    if (!setjmp(back))
        longjmp(back, 1);
    HIDE(&skipped);
    /* finding: the local 'skipped' */
    USE(skipped);
}

/* From <sanitizer/msan_interface.h>, which is packaged apart from Clang. */
void __msan_poison(const volatile void *start, size_t bytes);
void __msan_unpoison(const volatile void *start, size_t bytes);
long __msan_test_shadow(const volatile void *start, size_t bytes);

CASE(poisoned_by_a_pool)
{
    static int pool[4] = {1000, 2000, 3000, 4000};
    __msan_poison(pool, sizeof pool);
    __msan_unpoison(pool, sizeof *pool);
    USE(pool[0]);
    if (__msan_test_shadow(pool, sizeof pool) != sizeof *pool)
        abort();
    /* finding: never set */
    USE(pool[2]);
}

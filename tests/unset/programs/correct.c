/* No case has a mistake, though most would get a report from a runtime that trusted its shadow. */
#include <dirent.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdarg.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

#include "cases.h"
#include "plain.h"

/* Inlined, since the runtime learns to excuse a load that has read plain code's bytes. */
__attribute__((always_inline)) static inline int use_bytes(const unsigned char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        USE(bytes[i] & 1);
    return 0;
}

#define USE_ALL(object) use_bytes((const unsigned char *)&(object), sizeof(object))

/* Leaves unset shadow below the caller's frame. */
__attribute__((noinline)) static void soil_stack(void)
{
    char junk[8192];
    HIDE(junk);
}

__attribute__((noinline)) int ignore(int a, int b)
{
    HIDE(&outcome);
    return a + b;
}

CASE(copies_are_no_use)
{
    struct pair *pairs = fresh(4 * sizeof *pairs), local = pairs[1];
    pairs[2] = local;
    pairs[3].large = ignore(pairs[0].large, 1);
    HIDE(pairs);
    free(realloc(pairs, 100));
}

CASE(bits_beside_unset_ones)
{
    struct {
        unsigned low : 3, middle : 7, high : 22;
    } *fields = fresh(4);
    fields->middle = 5;
    HIDE(fields);
    USE(fields->middle == 5);
    fields->high = 1000;
    HIDE(fields);
    USE(fields->high > 7);
    free(fields);
}

CASE(libc_fills_structs)
{
    struct stat status;
    struct tm parts;
    char text[64], *end;
    time_t now;
    stat("/", &status);
    time(&now);
    gmtime_r(&now, &parts);
    use_bytes((unsigned char *)text, strftime(text, sizeof text, "%Y %b", &parts) + 1);
    USE(strtol(text, &end, 10) + *end + parts.tm_isdst);
    USE_ALL(status);
    DIR *folder = opendir("/");
    for (struct dirent *entry; (entry = readdir(folder));)
        use_bytes((unsigned char *)entry->d_name, strlen(entry->d_name));
    closedir(folder);
}

CASE(zlib_round_trip)
{
    enum { BYTES = 100000 };
    unsigned char *text = fresh(BYTES), *packed = fresh(2 * BYTES), *unpacked = fresh(BYTES);
    uLongf packed_bytes = 2 * BYTES, unpacked_bytes = BYTES;
    for (int i = 0; i < BYTES; i++)
        text[i] = (unsigned char)(rand() >> 9);
    compress(packed, &packed_bytes, text, BYTES);
    use_bytes(packed, packed_bytes);
    uncompress(unpacked, &unpacked_bytes, packed, packed_bytes);
    use_bytes(unpacked, unpacked_bytes);
    free(text), free(packed), free(unpacked);
}

static void twice(sqlite3_context *context, int count, sqlite3_value **values)
{
    USE(count);
    sqlite3_result_int(context, 2 * sqlite3_value_int(values[0]));
}

static int take_row(void *unused, int count, char **texts, char **names)
{
    for (int i = 0; i < count; i++)
        use_bytes((unsigned char *)texts[i], strlen(texts[i]) + 1);
    return 0;
}

CASE(sqlite_calls_back)
{
    sqlite3 *base;
    char *error;
    sqlite3_open(":memory:", &base);
    sqlite3_create_function(base, "twice", 1, SQLITE_UTF8, NULL, twice, NULL, NULL);
    sqlite3_exec(base,
                 "WITH n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 500) "
                 "SELECT twice(i), CAST(randomblob(i % 9 + 1) AS TEXT) FROM n",
                 take_row, NULL, &error);
    if (error)
        abort();
    sqlite3_close(base);
}

/* Its assembly writes bytes of every value, here from 1 to 8 at a time. */
CASE(openssl_encrypts)
{
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    static const unsigned char zeros[16];
    EVP_EncryptInit(cipher, EVP_aes_128_ctr(), zeros, zeros);
    for (int i = 0; i < 8000; i++) {
        unsigned char secret[16];
        int count;
        HIDE(secret);
        EVP_EncryptUpdate(cipher, secret + i % 5, &count, zeros, 1 + i % 8);
        use_bytes(secret + i % 5, count);
    }
    EVP_CIPHER_CTX_free(cipher);
}

/* Plain code writes what the bytes already held: at each place, of each length short of proof. */
CASE(chance_matches_alone)
{
    for (size_t start = 0; start < 8; start++)
        for (size_t count = 1; count < 4; count++) {
            unsigned char *block = fresh(16), same[16] = {0};
            plain_copy(same, block, sizeof same);
            plain_copy(block + start, same + start, count);
            use_bytes(block + start, count);
            free(block);
        }
}

/* Likewise at the end of a longer write, which is used only after many other calls. */
CASE(chance_matches_at_the_end)
{
    for (size_t count = 4; count < 24; count++) {
        unsigned char *block = fresh(32), data[32] = {0};
        plain_copy(data + count - 3, block + count - 3, 3);
        plain_copy(block, data, count);
        for (int i = 0; i < 20; i++)
            plain_pair();
        for (size_t i = count; i-- > 0;)
            USE(block[i]);
        free(block);
    }
}

CASE(chance_matches_that_are_copied_away)
{
    for (size_t bytes = 1; bytes < 7; bytes++)
        for (size_t offset = 0; offset < 4; offset++) {
            unsigned char *block = fresh(16), *copy = fresh(16), data[9] = {0};
            plain_copy(data + 8, block + 8, 1);
            plain_copy(block, data, sizeof data);
            memcpy(copy + offset, block + sizeof data - bytes, bytes);
            use_bytes(copy + offset, bytes);
            free(block), free(copy);
        }
}

/* As a library's pool does, when it hands out a cleared object again. */
CASE(library_clears_what_was_zero_already)
{
    unsigned *flags = fresh(sizeof *flags);
    *flags &= 2;
    plain_clear(flags, sizeof *flags);
    for (int i = 0; i < 20; i++)
        plain_pair();
    USE(*flags);
    free(flags);
}

CASE(library_overwrites_a_computed_value)
{
    int *number = fresh(sizeof *number);
    *number *= 7;
    plain_fill(number, 3, sizeof *number);
    USE(*number);
    free(number);
}

static void use_and_spoil(long *place)
{
    long unset;
    HIDE(&unset);
    USE(*place & 2);
    *place = unset + 1;
}

CASE(library_overwrites_a_callbacks_last_store)
{
    long number = 0;
    plain_call_and_overwrite(use_and_spoil, &number, 2);
    USE(number & 2);
}

CASE(raw_system_call_and_assembly)
{
    struct timespec now;
    long result, stored;
    char filled[40], *at = filled;
    size_t count = sizeof filled;
    __asm__ volatile("syscall"
                     : "=a"(result)
                     : "0"((long)SYS_clock_gettime), "D"(0L), "S"(&now)
                     : "rcx", "r11", "memory");
    __asm__("movq $1, %0" : "=m"(stored));
    __asm__ volatile("rep stosb" : "+D"(at), "+c"(count) : "a"(9) : "memory");
    USE(result + stored);
    USE_ALL(now);
    USE_ALL(filled);
}

static int use_arguments(int left, int right)
{
    int unset;
    HIDE(&unset);
    USE(left > right);
    return unset;
}

static int use_argument(int only)
{
    USE(only);
    return 0;
}

static int use_variadic(int count, ...)
{
    va_list arguments;
    va_start(arguments, count);
    while (count--)
        USE(va_arg(arguments, int) & 1);
    va_end(arguments);
    return 0;
}

CASE(stale_shadow_of_arguments_and_results)
{
    int unset;
    HIDE(&unset);
    int kept = ignore(unset, unset);
    USE(plain_call(use_arguments));
    plain_jump(unset, use_argument);
    use_variadic(0, unset, unset, unset, unset, unset, unset, unset, unset, unset);
    soil_stack();
    plain_call_variadic(use_variadic);
    USE(plain_pair().large);
    outcome = kept, outcome = 0;
}

CASE(stale_shadow_in_a_library_frame)
{
    for (int byte = 0; byte < 256; byte++) {
        soil_stack();
        plain_lend_locals(use_bytes, byte);
    }
}

static int compare(const void *left, const void *right)
{
    return ((const struct pair *)left)->large - ((const struct pair *)right)->large;
}

CASE(library_moves_padded_structs)
{
    struct pair *pairs = fresh(300 * sizeof *pairs);
    for (int i = 0; i < 300; i++)
        pairs[i].small = (char)i, pairs[i].large = rand() % 1000;
    qsort(pairs, 300, sizeof *pairs, compare);
    for (int i = 0; i < 300; i++)
        USE(pairs[i].small + pairs[i].large);
    free(pairs);
}

static void on_tick(int signal, siginfo_t *details, void *context)
{
    int unset, *copy = &(int){0};
    HIDE(&unset);
    *copy = ignore(unset, unset);
    HIDE(copy);
    USE(signal + details->si_code + ((ucontext_t *)context)->uc_mcontext.gregs[0]);
}

CASE(signals_at_any_instruction)
{
    struct sigaction action = {.sa_sigaction = on_tick, .sa_flags = SA_SIGINFO | SA_RESTART};
    sigaction(SIGALRM, &action, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
    for (int i = 0; i < 5000; i++) {
        soil_stack();
        USE(ignore(i, i) & 2);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){{0}}, NULL);
}

static __thread long own[8];

static void *work(void *unused)
{
    long unset;
    HIDE(&unset);
    USE_ALL(own);
    own[3] = unset & 0xff;
    soil_stack();
    return NULL;
}

CASE(threads_that_reuse_a_stack)
{
    for (int i = 0; i < 4; i++) {
        pthread_t thread;
        void *result;
        pthread_create(&thread, NULL, work, NULL);
        pthread_join(thread, &result);
        USE(result);
    }
}

CASE(mapped_again)
{
    unsigned *unset = fresh(4);
    for (int i = 0; i < 2; i++) {
        unsigned *page = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        USE(*page);
        *page = *unset & 0x02020202;
        munmap(page, 4096);
    }
    free(unset);
}

CASE(child_writes_shared_memory)
{
    int *unset = fresh(4), status;
    int *page = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    *page = *unset;
    free(unset);
    if (fork() == 0)
        *page = 5, _exit(0);
    wait(&status);
    USE(status + *page);
}

CASE(arguments_that_are_not_read)
{
    char text[32], name[8];
    int unset;
    struct sockaddr_in address;
    HIDE(&unset);
    memcpy(name, "abc", 3);
    HIDE(name);
    snprintf(text, sizeof text, "%.3s %.*s %% %c", name, 2, name, 'x', unset);
    USE(strncmp(name, text, 3) == 0 && strcmp(name, "ax") < 0);
    USE(memchr(name, 'c', 8) && strchr(name, 'b'));
    close(open("/dev/null", O_RDONLY, unset));
    address.sin_family = AF_INET, address.sin_port = 0, address.sin_addr.s_addr = 0;
    USE(bind(-1, (struct sockaddr *)&address, sizeof address));
    USE(access((char *)8, F_OK));
}

__attribute__((target_clones("avx2", "default"))) int cloned(int number)
{
    return number + 1;
}

CASE(function_chosen_by_the_loader)
{
    USE(cloned(1));
}

/* Accesses to blocks, right and wrong. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>
#include <wchar.h>

#include "cases.h"

CASE(write_past_end)
{
    char *block = take(number);
    scribble(block + number);
    free(block);
}

CASE(write_before_start)
{
    char *block = take(number);
    scribble(block - 1);
    free(block);
}

CASE(read_past_end)
{
    char *block = take(number);
    touch(block + number);
    free(block);
}

CASE(read_before_start)
{
    char *block = take(number);
    touch(block - 1);
    free(block);
}

CASE(read_far_before_start)
{
    char *before = take(16), *block = take(4000);
    touch(block - 200);
    free(before);
    free(block);
}

CASE(write_far_before_start)
{
    char *block = take(40);
    scribble(block - 800);
    free(block);
}

CASE(print_freed)
{
    char *text = strdup("stale");
    free(opaque(text));
    printf("<%s>\n", text);
}

CASE(fread_generously)
{
    char *block = take(11);
    FILE *file = fmemopen("twelve bytes", number, "r");
    require(fread(block, 2, 100, file) == (size_t)number / 2 && feof(file));
    fclose(file);
    free(block);
}

CASE(write_past_aligned)
{
    char *block = opaque(aligned_alloc(number, 100));
    require((uintptr_t)block % number == 0);
    scribble(block + 100);
    free(block);
}

CASE(overrun_neighbours)
{
    static char *blocks[8];
    for (int i = 0; i < 8; i++)
        blocks[i] = take(24);
    for (int i = 0; i < 150; i++)
        scribble(blocks[2] + i);
    for (int i = 7; i >= 0; i--)
        free(blocks[i]);
}

CASE(read_freed)
{
    char *block = take(number);
    free(block);
    touch(block + number / 2);
}

CASE(write_freed)
{
    char *block = take(number);
    free(block);
    scribble(block + number / 2);
}

CASE(read_long_after)
{
    churn(48);
    char *block = take(48);
    free(block);
    churn(48);
    touch(block);
}

CASE(follow_freed)
{
    char **block = (char **)take(16);
    *block = "text";
    free(opaque(block));
    touch(*(char **)opaque(block));
}

/* The stale pointer is interior, and only another block has it. */
CASE(stale_blocks_are_not_reused)
{
    char **holder = (char **)take(8);
    *holder = take(2000) + 100;
    free(*holder - 100);
    for (int i = 0; i < 100000; i++) {
        char *block = take(2000);
        require(opaque(block + 100) != *holder);
        free(block);
    }
    struct rusage usage;
    require(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss < 150 << 10);
    free(holder);
}

CASE(read_past_last_of_many)
{
    static char *volatile blocks[200000];
    for (long i = 0; i < number; i++)
        blocks[i] = take(32);
    touch(blocks[number - 1] + 32);
}

CASE(read_past_rare_block)
{
    outgrow_budget();
    churn(32);
    char *block = take(32);
    touch(block + 32);
    free(block);
}

CASE(many_blocks)
{
    outgrow_budget();
}

CASE(follow_fresh)
{
    char **block = (char **)take(number);
    touch(block[number / sizeof *block - 1] + 40);
}

CASE(follow_grown)
{
    char **block = (char **)opaque(realloc(opaque(calloc(1, 8)), 16));
    require(!block[0]);
    touch(block[1]);
}

CASE(free_fresh)
{
    char **block = (char **)take(8);
    free(*block);
    free(block);
}

CASE(realloc_freed)
{
    char *block = take(8);
    free(block);
    free(realloc(opaque(block), 16));
}

int __snprintf_chk(char *to, size_t most, int flag, size_t room, const char *format, ...);

CASE(call)
{
    static const char text[] = "eleven long";
    const char *name = more_arguments[0];
    char *block = take(11), room[64];
    size_t bytes = (size_t)opaque((void *)sizeof text);
#define CALL(function, ...)                                                                        \
    strcmp(name, #function) ? NULL : opaque((void *)(intptr_t)function(__VA_ARGS__))
    block[0] = '\0';
    CALL(memcpy, block, text, bytes);
    CALL(memmove, room, block, bytes);
    CALL(memset, block, 0, bytes);
    CALL(strcpy, block, opaque(text));
    CALL(stpcpy, block, opaque(text));
    CALL(strncpy, block, "", bytes);
    CALL(strcat, block, opaque(text));
    CALL(strncat, block, opaque(text), bytes);
    CALL(sprintf, block, "%s", text);
    CALL(snprintf, block, 100, "%s", text);
    CALL(__snprintf_chk, block, (size_t)opaque((void *)100), 1, SIZE_MAX, "%s", text);
    CALL(wcscpy, (wchar_t *)block, L"ab");
    CALL(read, open("/dev/zero", O_RDONLY), block, bytes);
    CALL(write, 1, block, bytes);
    CALL(writev, 1, &(struct iovec){block, bytes}, 1);
    CALL(readlink, "/proc/self/exe", block, bytes);
    CALL(getcwd, block, bytes);
    memset(block, 'x', 11);
    CALL(strlen, block);
    CALL(strcmp, block, opaque("xxxxxxxxxxx"));
    CALL(strncmp, opaque("xxxxxxxxxxxx"), block, bytes + 1);
    CALL(memchr, block, 'y', bytes + 1);
    CALL(puts, block);
    CALL(fputs, block, stdout);
    CALL(open, block, O_RDONLY);
    free(block);
}

/* libc's vector routines read whole vectors, past the end of a string but never of its page.
   The compiler makes vector code of the loops too. */
CASE(strings)
{
    for (size_t size = 1; size <= 256; size++) {
        char *a = take(size), *b = take(size);
        for (size_t i = 0; i < size; i++)
            b[i] = (char)i;
        b = opaque(b);
        for (size_t i = 0; i < size; i++)
            a[i] = (char)(b[i] - (char)i + 'a');
        a[size - 1] = '\0';
        strcpy(b, a);
        require(strlen(a) == size - 1 && !strcmp(a, b) && !memcmp(a, b, size));
        require(!strncmp(a, b, 1000) && !strcasecmp(a, b) && !strchr(a, 'b') && !strrchr(a, 'b'));
        require(!memchr(a, 'b', size) && !strstr(a, "ab") && strspn(a, "ac") == size - 1);
        require(strcspn(a, "bc") == size - 1 && snprintf(b, 1000, "%s", a) == (int)size - 1);
        if ((long)size == number)
            scribble(a + size);
        free(a);
        free(b);
    }
}

CASE(creep)
{
    char *block = NULL;
    for (size_t size = 1; size <= 2000000; size += 7) {
        block = opaque(realloc(block, size));
        block[size - 1] = (char)size;
    }
    for (size_t size = 1; size <= 2000000; size += 7)
        require(block[size - 1] == (char)size);
    if (number)
        scribble(block + malloc_usable_size(block));
    free(block);
}

CASE(edges)
{
    errno = 0;
    require(!take(SIZE_MAX) && errno == ENOMEM && !take(SIZE_MAX / 8));
    require(!opaque(aligned_alloc((size_t)1 << 62, 1)));
    for (size_t size = 0; size < 200000; size += 1 + size / 5) {
        for (size_t alignment = 16; alignment <= 1 << 20; alignment *= 4) {
            char *block = opaque(memalign(alignment, size));
            require((uintptr_t)block % alignment == 0 && malloc_usable_size(block) == size);
            memset(block, 0, size);
            free(block);
        }
        char *fresh = take(size), *zeroed = opaque(calloc(size, 1));
        for (size_t i = 0; i < size; i++)
            require(fresh[i] && !zeroed[i]);
        free(fresh);
        free(zeroed);
    }
}

CASE(call_with_freed_path)
{
    const char *name = more_arguments[0];
    char *path = opaque(strdup("absent/file"));
    struct stat status;
    free(opaque(path));
    CALL(open, path, O_RDONLY);
    CALL(openat, AT_FDCWD, path, O_RDONLY);
    CALL(fopen, path, "r");
    CALL(opendir, path);
    CALL(stat, path, &status);
    CALL(lstat, path, &status);
    CALL(access, path, F_OK);
    CALL(chdir, path);
    CALL(mkdir, path, 0700);
    CALL(rmdir, path);
    CALL(unlink, path);
    CALL(remove, path);
    CALL(rename, "absent/other", path);
    CALL(execv, path, more_arguments);
    CALL(execl, "absent/other", "other", path, NULL);
}

/* Calls that stop before the end of an unterminated block, or are refused, or pass on a mode. */
CASE(calls_within_bounds)
{
    char *block = memcpy(take(3), "abc", 3);
    require(strcmp(opaque(block), opaque("abd")) < 0 && strcmp(opaque("ab"), block) < 0);
    require(strncmp(block, opaque("abcd"), (size_t)opaque((void *)3)) == 0);
    require(memchr(block, 'c', (size_t)opaque((void *)100)) == block + 2);
    require(open(opaque(NULL), O_RDONLY) < 0 && errno == EFAULT);
    struct stat status;
    umask(0);
    require(fstat(open("made", O_CREAT | O_WRONLY, 0624), &status) == 0);
    require((status.st_mode & 0777) == 0624);
    free(block);
}

struct node {
    struct node *next;
    long value;
};

/* Each mistake is on a line of its own, and the program needs what the bad accesses give. */
static void *make_mistakes(void *unused)
{
    struct node *list = NULL;
    for (int i = 0; i < 300; i++) {
        struct node *node = (struct node *)take(sizeof *node);
        *node = (struct node){list, i};
        list = node;
    }
    int length = 0;
    for (; list; list = ((volatile struct node *)list)->next, length++)
        free(opaque(list));
    require(length == 300);

    volatile char *block = take(16);
    block[16] = 'x';
    free(take(1));
    require(block[16] == 'x');
    block = NULL;
    puts("went on");
    return unused;
}

CASE(several_mistakes)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_t thread;
    pthread_create(&thread, NULL, make_mistakes, NULL);
    pthread_join(thread, NULL);
}

CASE(kernel_fills_freed)
{
    char *block = take(100);
    free(opaque(block));
    require(read(open("/dev/zero", O_RDONLY), block, 100) == 100);
}

/* The number says how: by a loop, by memset, or only reading. */
CASE(run_on)
{
    static char *blocks[64];
    for (int i = 0; i < 64; i++)
        blocks[i] = take(32);
    puts("buffered");
    if (number == 1)
        memset(opaque(blocks[20]), 1, 30000);
    for (int i = 0; i < 30000; i++)
        number ? touch(blocks[20] + i) : scribble(blocks[20] + i);
    puts("went on");
}

/* One site overruns each of many neighbours by a little, which is not running on. */
CASE(overrun_each)
{
    static char *blocks[300];
    for (int i = 0; i < 300; i++)
        blocks[i] = take(32);
    for (int i = 0; i < 300; i++)
        for (int j = 0; j < 34; j++)
            scribble(blocks[i] + j);
    puts("went on");
}

/* As a compiler may, this counts on malloc's alignment. */
CASE(aligned_vectors)
{
    typedef long pair __attribute__((vector_size(16)));
    for (long i = 0; i < 100; i++) {
        pair *block = (pair *)take(40);
        block[1] = (pair){i, 2};
        *(pair *)opaque(block) = (pair){3, 4};
        block = (pair *)opaque(block);
        block[0] += block[1];
        require(((long *)opaque(block))[0] == i + 3 && ((long *)opaque(block))[1] == 6);
        free(block);
    }
}

CASE(sparse_blocks)
{
    static char *volatile blocks[2000];
    for (long i = 0; i < (800 << 20) / number; i++)
        scribble((blocks[i] = take(number)) + number - 1);
    struct rusage usage;
    require(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss < 100 << 10);
}

size_t strlcpy(char *to, const char *from, size_t most) __attribute__((weak));
size_t strlcat(char *to, const char *from, size_t most) __attribute__((weak));
void free_sized(void *block, size_t size) __attribute__((weak));

CASE(bounded_copies)
{
    char *block = take(4);
    require(strlcpy(block, "abcdef", 4) == 6 && !strcmp(block, "abc"));
    require(strlcpy(block, "a", 100) == 1 && strlcat(block, "bcd", 4) == 4 &&
            !strcmp(block, "abc"));
    require(strlcat(block, "xy", 2) == 4 && strlcpy(block, "xy", 0) == 2 && !strcmp(block, "abc"));
    if (number)
        (number == 1 ? strlcpy : strlcat)(block, "abcd", 5);
    free(block);
}

CASE(free_with_size)
{
    free_sized(take(24), number);
}

/* The number is how far apart the two ranges of 8 bytes begin. */
CASE(copy_within)
{
    char text[64] = "................1234567";
    size_t bytes = (size_t)opaque((void *)8);
    const char *name = more_arguments[1];
    CALL(memcpy, opaque(text + 16 + number), opaque(text + 16), bytes);
    CALL(memmove, opaque(text + 16 + number), opaque(text + 16), bytes);
    CALL(strcpy, opaque(text + 16 + number), opaque(text + 16));
    CALL(strncpy, opaque(text + 16 + number), opaque(text + 16), bytes);
}

size_t __fread_chk(void *to, size_t room, size_t size, size_t count, FILE *file);
ssize_t __pread_chk(int file, void *to, size_t bytes, off_t at, size_t room);
ssize_t __recv_chk(int file, void *to, size_t bytes, size_t room, int flags);
char *__getcwd_chk(char *to, size_t bytes, size_t room);
ssize_t __readlink_chk(const char *path, char *to, size_t bytes, size_t room);
char *__fgets_chk(char *to, size_t room, int most, FILE *file);

CASE(call_fortified)
{
    const char *name = more_arguments[0];
    FILE *file = fopen("/dev/zero", "r");
    char *block = take(64);
    free(opaque(block));
    CALL(__fread_chk, block, 64, 1, 64, file);
    CALL(__pread_chk, fileno(file), block, 64, 0, 64);
    CALL(__recv_chk, -1, block, 64, 64, 0);
    CALL(__getcwd_chk, block, 64, 64);
    CALL(__readlink_chk, "/proc/self/cwd", block, 64, 64);
    CALL(__fgets_chk, block, 64, 64, file);
}

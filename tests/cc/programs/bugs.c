/* Each case has one bug, after which the program can go on. The comment on its line gives the kind,
   and after a colon some of the words of the report. */
#define _GNU_SOURCE
#include <alloca.h>
#include <fcntl.h>
#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <setjmp.h>
#include <stdint.h>
#include <unistd.h>
#include <wchar.h>

#include "cases.h"
#include "plain.h"

int table[10], next_table[10];
static jmp_buf place;
static int *escaped;

#define AT(type, pointer, index) (((volatile __typeof__(type) *)hide(pointer))[index])

CASE(heap_by_one)
{
    char *block = malloc(13);
    AT(uint8_t, block, 12) = 0;
    sink = AT(uint8_t, block, 13); /* overflow: read of 1 byte at offset 13 of a block of 13 */
    free(block);
}

CASE(heap_before)
{
    int *block = malloc(40);
    AT(int, block, -1) = 0; /* underflow: write of 4 bytes at offset -4 of a block of 40 bytes */
    free(block);
}

CASE(heap_straddled)
{
    char *block = malloc(12);
    AT(long, block, 1) = 0; /* overflow: running 4 bytes past its end */
    free(block);
}

CASE(heap_by_a_stride)
{
    char *block = malloc(1000), *neighbour = malloc(1000);
    sink = AT(uint8_t, block, 1060); /* overflow: 60 bytes past its end */
    free(hide(neighbour));
    free(block);
}

CASE(heap_large)
{
    char *block = malloc(100001);
    AT(uint8_t, block, 100001) = 0; /* overflow: a block of 100001 bytes */
    free(block);
}

CASE(heap_huge)
{
    char *block = calloc(1, 40 << 20);
    sink = AT(uint8_t, block, 40 << 20); /* overflow: a block of 41943040 bytes */
    free(block);
}

CASE(heap_loop)
{
    int *blocks[4];
    for (int i = 0; i < 4; i++)
        blocks[i] = calloc(4, sizeof(int));
    for (size_t i = 0; i < number(20); i++)
        sink = AT(int, blocks[0], i); /* overflow: offset 16 of a block of 16 bytes */
    for (int i = 0; i < 4; i++)
        free(blocks[i]);
}

CASE(heap_before_each_of_several)
{
    int *blocks[4];
    for (size_t i = 0; i < number(4); i++)
        blocks[i] = malloc(8);
    for (size_t i = 0; i < number(4); i++) {
        AT(int, blocks[i], -1) = 0; /* underflow: offset -4 of a block of 8 bytes */
        free(blocks[i]);
    }
}

CASE(freed_keeps_its_contents)
{
    long *block = malloc(24);
    AT(long, block, 1) = 77;
    free(hide(block));
    EXPECT(AT(long, block, 1) == 77); /* use-after-free: offset 8 of a freed block of 24 bytes */
}

CASE(freed_long_ago)
{
    char *block = malloc(20000);
    free(hide(block));
    for (int i = 0; i < 20000; i++)
        free(hide(malloc(20000)));
    char *later = hide(malloc(20000));
    AT(uint8_t, block, 0) = 0; /* use-after-free: offset 0 of a freed block of 20000 bytes */
    free(later);
}

CASE(local_after)
{
    int values[10] = {0}, others[10] = {0};
    hide(others);
    AT(int, values, 10) = 0; /* overflow: offset 40 of the local 'values' (40 bytes, line */
}

CASE(local_before)
{
    int values[10] = {0}, others[10] = {0};
    hide(values);
    sink = AT(int, others, -1); /* underflow: the local 'others' */
}

CASE(local_in_a_large_frame)
{
    char text[100000];
    AT(uint8_t, text, sizeof text) = 0; /* overflow: the local 'text' (100000 bytes */
}

CASE(local_after_a_jump)
{
    int values[3] = {0};
    plain_jump_within();
    sink = AT(int, values, 3); /* overflow: the local 'values' (12 bytes */
}

CASE(from_alloca)
{
    char *text = alloca(number(21));
    AT(uint8_t, text, 21) = 0; /* overflow: offset 21 of a local of variable size (21 bytes) */
}

CASE(variable_array_before)
{
    long values[number(3)];
    sink = AT(long, values, -1); /* underflow: a local of variable size (24 bytes) */
}

CASE(global_after)
{
    AT(int, table, 10) = 0; /* overflow: offset 40 of the global 'table' (40 bytes, bugs.c */
}

CASE(static_local_after)
{
    static char letters[5];
    sink = AT(uint8_t, letters, 5); /* overflow: (5 bytes, bugs.c */
}

CASE(literal_after)
{
    sink = AT(uint8_t, "abc", 4); /* overflow: a string literal (4 bytes */
}

__attribute__((noinline)) static void let_escape(void)
{
    int gone = 1;
    escaped = hide(&gone);
}

__attribute__((noinline)) static void let_escape_much(void)
{
    int many[1000] = {0};
    escaped = hide(many);
}

CASE(returned)
{
    let_escape();
    sink = *escaped; /* use-after-return: the local 'gone' (4 bytes */
}

CASE(returned_large)
{
    let_escape_much();
    escaped[999] = 0; /* use-after-return: offset 3996 of the local 'many' */
}

__attribute__((noinline)) static void jump_back(void)
{
    int passed_over = 0;
    hide(&passed_over);
    longjmp(place, 1);
}

/* Each jump leaves a frame behind, and there are more jumps than frames. */
CASE(returned_after_many_jumps)
{
    for (volatile int i = 0; i < 40000; i++)
        if (!setjmp(place))
            jump_back();
    let_escape();
    *escaped = 0; /* use-after-return: the local 'gone' */
}

static void *use_escaped(void *unused)
{
    let_escape();
    return unused;
}

CASE(returned_in_a_thread_that_ended)
{
    pthread_t thread;
    pthread_create(&thread, NULL, use_escaped, NULL);
    pthread_join(thread, NULL);
    sink = *escaped + 1; /* use-after-return: the local 'gone' */
}

CASE(out_of_scope)
{
    int *pointer;
    {
        int inner[2] = {0};
        pointer = hide(inner);
    }
    sink = AT(int, pointer, 1); /* use-after-scope: offset 4 of the local 'inner' */
}

CASE(out_of_scope_large)
{
    int *pointer;
    {
        int inner[500] = {0};
        pointer = hide(inner);
    }
    AT(int, pointer, 400) = 0; /* use-after-scope: offset 1600 of the local 'inner' */
}

CASE(poisoned_by_a_pool)
{
    char *pool = malloc(256);
    ASAN_POISON_MEMORY_REGION(pool + 64, 64);
    sink = AT(uint8_t, pool, 63) + AT(uint8_t, pool, 128);
    AT(uint8_t, pool, 64) = 0; /* use-after-free: 256 bytes, which the program has poisoned */
    free(pool);
}

CASE(spare_capacity)
{
    char *items = malloc(64);
    __sanitizer_annotate_contiguous_container(items, items + 64, items + 64, items + 20);
    sink = AT(uint8_t, items, 20); /* overflow: in a container's spare capacity */
    free(items);
}

/* Calls. The text has no terminator, and the zone after it soon has one. */
#define UNENDED(name) char name[4] = {'1', '2', '3', '4'}

CASE(copied_to_a_local)
{
    char to[8];
    memcpy(hide(to), table, number(9)); /* overflow: would write 9 bytes at offset 0 of the local */
}

CASE(set_in_a_global)
{
    memset(hide(table), 0, number(41)); /* overflow: running 1 byte past its end */
}

CASE(string_to_a_local)
{
    char to[4];
    strcpy(hide(to), hide("four")); /* overflow: strcpy would write 5 bytes */
}

CASE(measured)
{
    UNENDED(text);
    sink = strlen(hide(text)); /* overflow: strlen would read */
}

CASE(searched)
{
    UNENDED(text);
    sink = !strchr(hide(text), 'x'); /* overflow: strchr would read */
}

CASE(compared)
{
    UNENDED(text);
    sink = strcmp(hide(text), hide("12345")); /* overflow: strcmp would read */
}

CASE(converted)
{
    UNENDED(text);
    sink = strtol(hide(text), NULL, 10); /* overflow: the local 'text' */
}

CASE(printed_after_other_arguments)
{
    char to[64], *text = strdup("gone");
    free(hide(text));
    const char *format = hide("%*d %Lf %.2s %s");
    snprintf(to, 64, format, 3, 1, 1.0L, "abc", text); /* use-after-free: snprintf would read */
}

CASE(printed_into)
{
    char to[4];
    sprintf(hide(to), hide("%d"), 1234); /* overflow: would write 5 bytes */
}

CASE(scanned_into)
{
    char word[4];
    int count;
    sscanf("1 2 four", hide("%d %*d %s"), &count, word); /* overflow: the local 'word' */
}

CASE(scanned_too_wide)
{
    int count;
    sscanf("1", hide("%ld"), &count); /* overflow: would write 8 bytes */
}

CASE(wide_string)
{
    wchar_t to[2];
    wcsncpy(hide(to), L"abc", number(3)); /* overflow: would write 12 bytes */
}

CASE(given_to_the_kernel)
{
    char to[8];
    int file = open("/dev/null", O_RDONLY);
    sink = read(file, hide(to), number(12)); /* overflow: read would write 12 bytes */
    close(file);
}

CASE(copied_by_plain_code)
{
    char to[8];
    plain_fill(to, 10); /* overflow: the local 'to' */
}

CASE(written_by_plain_code)
{
    char *block = malloc(10); /* overflow: Something wrote 1 byte at offset 10 */
    plain_poke(block + 10);
    free(block);
}

CASE(overlapping)
{
    char text[16] = {0};
    memcpy(hide(text + 1), text, number(8)); /* overlap: memcpy would copy 8 bytes */
}

CASE(freed_twice)
{
    void *block = malloc(8);
    free(hide(block));
    free(hide(block)); /* double-free: already freed */
}

CASE(freed_local)
{
    int value = 0;
    free(hide(&value)); /* invalid-free: on the stack */
}

/* Its only pointer is left in a frame that has returned. */
CASE(leaked)
{
    void *held[1] = {malloc(123)}; /* leak: 123 bytes in 1 block */
    hide(held);
}

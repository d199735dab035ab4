/* A server's heap: serve MIB. A table of records lives on. Each request reads four of them and
   builds a reply that dies at once; one in twenty replaces a record.

   Prints the longest request and the 99.99th percentile in milliseconds, thousands of requests a
   second, and a checksum.

   With NEVER_COLLECTS it does the same work in memory that it has touched beforehand, and so shows
   how long the machine alone holds a thread up. */
#include "workload.h"

#include <stdlib.h>

enum { RECORD_BYTES = 256, TEXT_BYTES = 100, REPLACE_EVERY = 20 };

static const long requests = 2000000;

#ifdef NEVER_COLLECTS
enum { REPLY_BYTES = 4096 };
static char *lasting_next, *reply_next;
static _Alignas(16) char reply[REPLY_BYTES];

static void start(long records)
{
    size_t bytes = (size_t)(records + requests / REPLACE_EVERY + 1) * RECORD_BYTES;
    lasting_next = memset(malloc(bytes), 1, bytes);
}

static void *allocate(char **next, size_t bytes)
{
    void *block = memset(*next, 0, bytes);
    *next += (bytes + 15) / 16 * 16;
    return block;
}

#define begin_request() (reply_next = reply)
#define new_scanned(lasts, bytes) allocate((lasts) ? &lasting_next : &reply_next, bytes)
#define new_text(lasts) new_scanned(lasts, TEXT_BYTES)
#else
#define GC_THREADS
#include <gc.h>

static void start(long records)
{
    (void)records;
    GC_INIT();
    GC_allow_register_threads(); /* libgc starts its markers only in a threaded program */
}

#define begin_request() (void)0
#define new_scanned(lasts, bytes) ((void)(lasts), GC_MALLOC(bytes))
#define new_text(lasts) GC_MALLOC_ATOMIC(TEXT_BYTES)
#endif

enum lifetime { BRIEF, LASTING };

struct field {
    struct field *next;
    long value;
};

struct record {
    char *text;
    struct field *fields;
    long id;
};

static struct field *new_fields(enum lifetime lasts, int count, long value)
{
    struct field *list = NULL;
    while (count--) {
        struct field *field = new_scanned(lasts, sizeof *field);
        *field = (struct field){list, value + count};
        list = field;
    }
    return list;
}

static struct record *new_record(long id)
{
    struct record *record = new_scanned(LASTING, sizeof *record);
    record->text = memset(new_text(LASTING), 'a' + id % 26, TEXT_BYTES);
    record->fields = new_fields(LASTING, 3, id);
    record->id = id;
    return record;
}

static long answer(const struct record *record)
{
    long sum = 0;
    const char *copy = memcpy(new_text(BRIEF), record->text, TEXT_BYTES);
    for (struct field *at = new_fields(BRIEF, 16, record->fields->value); at; at = at->next)
        sum += at->value + copy[at->value & 63];
    return sum;
}

static int ascending(const void *left, const void *right)
{
    float a = *(const float *)left, b = *(const float *)right;
    return (a > b) - (a < b);
}

int main(int argc, char **argv)
{
    if (argc != 2 || atol(argv[1]) < 1) {
        fputs("usage: serve MIB\n", stderr);
        return 2;
    }
    long count = (atol(argv[1]) << 20) / RECORD_BYTES, sum = 0;
    start(count);
    struct record **table = new_scanned(LASTING, count * sizeof *table);
    for (long i = 0; i < count; i++)
        table[i] = new_record(i);
    float *took_ms = memset(malloc(requests * sizeof *took_ms), 1, requests * sizeof *took_ms);

    uint64_t state = 1;
    double first = now_seconds(), last = first;
    for (long request = 0; request < requests; request++) {
        begin_request();
        for (int i = 0; i < 4; i++)
            sum += answer(table[(uint32_t)next_random(&state) * (uint64_t)count >> 32]);
        if (request % REPLACE_EVERY == 0)
            table[next_random(&state) % count] = new_record(request);
        double now = now_seconds();
        took_ms[request] = (float)(1e3 * (now - last));
        last = now;
    }
    qsort(took_ms, requests, sizeof *took_ms, ascending);
    printf("%f %f %f %ld\n", took_ms[requests - 1], took_ms[requests - requests / 10000],
           requests / (last - first) / 1e3, sum);
    return 0;
}

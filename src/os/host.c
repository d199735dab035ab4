#include "os/host.h"

#include <string.h>
#include <unistd.h>

#include "os/identity.h"
#include "os/lock.h"
#include "os/stop_turn.h"
#include "os/syscall.h"

/* The shared libraries all export this, so each refers to the first one's. See guest/. */
extern struct mdn_host midden_host_process __attribute__((weak));

static void add_refusals(size_t call, int count)
{
    __atomic_add_fetch(&mdn_host->refusals[call], (uint32_t)count, __ATOMIC_SEQ_CST);
}

static void refuse_above(enum mdn_call_tier tier)
{
    for (size_t call = 0; call < MDN_CALL_COUNT; call++)
        add_refusals(call, mdn_call_rows[call].tier > tier);
}

static uint32_t filters_in(const char *verdicts)
{
    uint32_t filters = 0;
    for (size_t i = 0; i < MDN_VERDICTS_DIGITS; i++)
        filters = filters * 10 + (uint32_t)(verdicts[i] - '0');
    return filters;
}

/* With no allocation, as the program may have threads or be about to exec. */
static void update_verdicts(char *verdicts)
{
    for (enum mdn_call call = 0; call < MDN_CALL_COUNT; call++)
        verdicts[MDN_VERDICTS_DIGITS + call] = mdn_host_allows(call) ? '0' : '1';
    uint32_t filters = mdn_load(&mdn_host->filters);
    for (size_t i = MDN_VERDICTS_DIGITS; i-- > 0; filters /= 10)
        verdicts[i] = (char)('0' + filters % 10);
}

static char *find_verdicts(char **environment)
{
    static const char prefix[] = MDN_VERDICTS_VARIABLE "=";
    for (; environment && *environment; environment++) {
        if (**environment != 'M' || strncmp(*environment, prefix, sizeof prefix - 1) != 0)
            continue;
        char *verdicts = *environment + sizeof prefix - 1;
        size_t digits = 0;
        while (verdicts[digits] >= '0' && verdicts[digits] <= '9')
            digits++;
        return digits == MDN_VERDICTS_LENGTH && !verdicts[digits] ? verdicts : NULL;
    }
    return NULL;
}

void mdn_host_learn(char **environment)
{
    if (&midden_host_process && midden_host_process.bytes == sizeof *mdn_host)
        mdn_host = &midden_host_process;
    struct mdn_host *host = mdn_host;
    if (__atomic_exchange_n(&host->has_learned, true, __ATOMIC_RELAXED))
        return;
    const char *verdicts = host->verdicts = find_verdicts(environment);
    host->filters = verdicts ? filters_in(verdicts) : 0;
    for (size_t call = 0; verdicts && call < MDN_CALL_COUNT; call++)
        add_refusals(call, verdicts[MDN_VERDICTS_DIGITS + call] != '0');
    uint32_t filters = mdn_os_count_own_filters();
    if (filters == MDN_FILTERS_UNKNOWN || (filters && !verdicts)) {
        refuse_above(MDN_COMMON);
        host->filters = verdicts ? host->filters : filters;
    } else {
        mdn_host_note_filters(filters);
    }
    mdn_host_after_fork();
}

/* In a library that is initialised before libc, `environ` is not set yet. */
static void start(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    mdn_host_learn(environ ? environ : environment);
}

/* Before every other constructor, which the attribute's priorities cannot say. */
__attribute__((used, section(".init_array.00100"))) static __typeof__(start) *const starter = start;

void mdn_host_note_filters(uint32_t filters)
{
    if (filters == MDN_FILTERS_UNKNOWN || filters <= mdn_load(&mdn_host->filters))
        return;
    refuse_above(MDN_BASIC);
    mdn_store(&mdn_host->filters, filters);
}

void mdn_host_add_client(struct mdn_host_client *client)
{
    client->next = mdn_load(&mdn_host->clients);
    while (!__atomic_compare_exchange_n(&mdn_host->clients, &client->next, client, true,
                                        __ATOMIC_RELEASE, __ATOMIC_RELAXED))
        continue;
}

/* A call that is slower than this has long been past the filter. */
static void await_calls_in_flight(void)
{
    enum { MOST_WAITS = 100 };
    for (int waits = 0; waits < MOST_WAITS; waits++) {
        uint32_t calls = __atomic_load_n(&mdn_host->calls_in_flight, __ATOMIC_SEQ_CST);
        if (!calls)
            return;
        mdn_os_spin_then_wait(&mdn_host->calls_in_flight, calls, MDN_NS_PER_MS);
    }
}

void mdn_host_expect_filter(const bool forbidden[MDN_CALL_COUNT])
{
    struct mdn_host_client *client = mdn_load_acquire(&mdn_host->clients);
    for (; client && forbidden[MDN_CALL_mmap]; client = client->next)
        client->map_ahead();
    if (mdn_host->before_filter)
        mdn_host->before_filter(forbidden);
    for (size_t call = 0; call < MDN_CALL_COUNT; call++)
        add_refusals(call, forbidden[call]);
    await_calls_in_flight();
}

void mdn_host_confirm_filter(const bool forbidden[MDN_CALL_COUNT], bool installed, bool is_counted)
{
    for (size_t call = 0; !installed && call < MDN_CALL_COUNT; call++)
        add_refusals(call, -forbidden[call]);
    if (!installed || !is_counted)
        return;
    if (mdn_load(&mdn_host->filters) != MDN_FILTERS_UNKNOWN)
        __atomic_add_fetch(&mdn_host->filters, 1, __ATOMIC_RELAXED);
    char *verdicts = find_verdicts(environ);
    if (verdicts && verdicts == mdn_host->verdicts)
        update_verdicts(verdicts);
}

void mdn_host_note_altered(struct mdn_range pages)
{
    struct mdn_host_client *client = mdn_load_acquire(&mdn_host->clients);
    for (; client; client = client->next)
        client->note_altered(pages);
}

void mdn_host_after_fork(void)
{
    mdn_host->calls_in_flight = mdn_host->pauses = 0;
    mdn_lock_reset_unless_mine(mdn_os_stop_turn());
    long process_id = MDN_SYSCALL(getpid, 0);
    mdn_host->process_id = process_id > 0 ? (int)process_id : 0;
}

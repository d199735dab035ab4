#include "os/thread_exit.h"

#include <pthread.h>

#include "os/fallback.h"
#include "os/print.h"
#include "os/symbols.h"

/* glibc keeps the values of this many keys in the thread's descriptor, and mallocs the rest. */
enum { INLINE_KEYS = 32 };

enum { MOST_HOOKS = 8 };

static void (*hooks[MOST_HOOKS])(void);
static MDN_THREAD_LOCAL uint8_t wanted_hooks; /* a bit for each */

static pthread_key_t key;
static bool has_key;

static void run_hooks(void *unused)
{
    (void)unused;
    for (size_t i = 0; i < MOST_HOOKS; i++) {
        if (wanted_hooks & 1U << i) {
            wanted_hooks &= (uint8_t) ~(1U << i);
            void (*hook)(void) = mdn_load(&hooks[i]);
            hook();
        }
    }
}

static size_t number_of(void (*hook)(void))
{
    for (size_t i = 0; i < MOST_HOOKS; i++) {
        void (*seen)(void) = NULL;
        if (mdn_load(&hooks[i]) == hook ||
            __atomic_compare_exchange_n(&hooks[i], &seen, hook, false, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED) ||
            seen == hook)
            return i;
    }
    mdn_fatal("more than %d thread exit hooks", MOST_HOOKS);
}

static bool arm_key(void)
{
    return mdn_load_acquire(&has_key) && pthread_setspecific(key, &key) == 0;
}

bool mdn_os_at_thread_exit(void (*hook)(void))
{
    wanted_hooks |= (uint8_t)(1U << number_of(hook));
    return arm_key();
}

/* Takes the highest inline key. So the program's destructors, which may allocate, run before ours,
   and the first keys of a second libc do not land on it. */
static bool create_key(void)
{
    pthread_key_t taken[INLINE_KEYS];
    size_t count = 0;
    while (count < INLINE_KEYS && pthread_key_create(&taken[count], run_hooks) == 0)
        if (taken[count++] >= INLINE_KEYS - 1)
            break;
    if (!count)
        return false;
    key = taken[count > 1 && taken[count - 1] >= INLINE_KEYS ? count - 2 : count - 1];
    for (size_t i = 0; i < count; i++)
        if (taken[i] != key)
            pthread_key_delete(taken[i]);
    return true;
}

void mdn_os_thread_exit_start(void)
{
    static struct mdn_fallback keyless = {
        .what = "libraries without a pthread key, which notice ended threads late"};
    static bool started;
    if (started)
        return;
    started = true;
    /* dlmopen loads a second libc, which numbers keys from 0 again but keeps their values in the
       same place as the first. */
    if (mdn_os_is_in_program_namespace() && create_key())
        mdn_store_release(&has_key, true);
    else
        mdn_fallback_count(&keyless);
    if (wanted_hooks)
        arm_key();
}

#include "os/shared.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <time.h>

#include "os/clock.h"
#include "os/memory.h"
#include "os/syscall.h"
#include "os/thread.h"

int mdn_os_shared_attach(struct mdn_shared *shared, int id)
{
    struct shmid_ds status = {0};
    long address = MDN_SYSCALL(shmat, id, NULL, 0);
    if (address < 0)
        return (int)-address;
    MDN_SYSCALL(shmctl, id, IPC_STAT, &status);
    *shared = (struct mdn_shared){(void *)address, status.shm_segsz, id};
    mdn_os_shared_set_inherited(shared, false);
    MDN_SYSCALL(madvise, address, shared->bytes, MADV_DONTDUMP);
    return 0;
}

static int create_segment(struct mdn_shared *shared, size_t bytes)
{
    if (!mdn_host_allows(MDN_CALL_shmctl))
        return EPERM; /* it could not be removed */
    long id = MDN_SYSCALL(shmget, IPC_PRIVATE, bytes, IPC_CREAT | SHM_NORESERVE | 0600);
    if (id < 0)
        return (int)-id;
    int error = mdn_os_shared_attach(shared, (int)id);
    /* Linux lets others attach a removed segment, so no crash can leave one behind. */
    MDN_SYSCALL(shmctl, id, IPC_RMID, NULL);
    return error;
}

int mdn_os_shared_create(struct mdn_shared *shared, size_t bytes)
{
    int error = create_segment(shared, bytes);
    if (!error)
        return 0;
    void *memory = mdn_os_map(bytes);
    if (!memory)
        return ENOMEM;
    *shared = (struct mdn_shared){memory, bytes, -error};
    mdn_os_shared_set_inherited(shared, false);
    return 0;
}

bool mdn_os_shared_attach_again(const struct mdn_shared *shared, void *address)
{
    if (MDN_SYSCALL(shmat, shared->id, address, SHM_REMAP) < 0)
        return false;
    MDN_SYSCALL(madvise, address, shared->bytes, MADV_DONTDUMP);
    return true;
}

void mdn_os_shared_detach(struct mdn_shared *shared)
{
    if (shared->memory && shared->id < 0)
        mdn_os_release(shared->memory, shared->bytes);
    else if (shared->memory)
        MDN_SYSCALL(shmdt, shared->memory);
    *shared = (struct mdn_shared){0};
}

void mdn_os_shared_set_inherited(const struct mdn_shared *shared, bool by_children)
{
    MDN_SYSCALL(madvise, shared->memory, shared->bytes, by_children ? MADV_DOFORK : MADV_DONTFORK);
}

struct mdn_shared_status mdn_os_shared_status(const struct mdn_shared *shared)
{
    struct shmid_ds status = {0};
    MDN_SYSCALL(shmctl, shared->id, IPC_STAT, &status);
    return (struct mdn_shared_status){status.shm_cpid, status.shm_nattch};
}

/* About a millisecond. A program with one thread may well forbid every kind of futex. */
static void nap(void)
{
    enum { SPINS = 20000 };
    uint32_t never = 0;
    struct timespec timeout = {0, MDN_NS_PER_MS};
    if (MDN_SYSCALL(futex_probe, &never, MDN_FUTEX_WAIT_PRIVATE, 0, &timeout) == -EPERM)
        for (int i = 0; i < SPINS; i++)
            mdn_cpu_relax();
}

void mdn_os_shared_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns)
{
    struct timespec timeout = mdn_os_timespec_of(timeout_ns);
    if (MDN_SYSCALL(futex_shared_wait, word, MDN_FUTEX_WAIT, value, &timeout) != -EPERM)
        return;
    for (uint64_t naps = timeout_ns / MDN_NS_PER_MS; naps > 0 && mdn_load(word) == value; naps--)
        nap();
}

bool mdn_os_shared_wake(uint32_t *word)
{
    return MDN_SYSCALL(futex_shared_wake, word, MDN_FUTEX_WAKE, INT_MAX) >= 0;
}

bool mdn_os_shared_bump(uint32_t *word)
{
    __atomic_add_fetch(word, 1, __ATOMIC_RELEASE);
    return mdn_os_shared_wake(word);
}

uint64_t mdn_os_shared_wait_timed(uint32_t *word, uint32_t value, uint64_t timeout_ns)
{
    uint64_t start_ns = mdn_os_now_ns();
    mdn_os_shared_wait(word, value, timeout_ns);
    return mdn_min(mdn_os_now_ns() - start_ns, timeout_ns);
}

int mdn_os_parent_id(void)
{
    long id = MDN_SYSCALL(getppid, 0);
    return id > 0 ? (int)id : 0;
}

void mdn_os_wipe_on_fork(void *pages, size_t bytes)
{
    MDN_SYSCALL(madvise, pages, bytes, MADV_WIPEONFORK);
}

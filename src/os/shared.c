#include "os/shared.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <time.h>

#include "os/syscall.h"

static bool admits_root;

int mdn_os_shared_attach(struct mdn_shared *shared, int id)
{
    struct shmid_ds status = {0};
    long address = MDN_SYSCALL(shmat, id, NULL, 0);
    if (address < 0)
        return (int)-address;
    MDN_SYSCALL(shmctl, id, IPC_STAT, &status);
    *shared = (struct mdn_shared){(void *)address, status.shm_segsz, id};
    mdn_os_shared_bequeath(shared, false);
    MDN_SYSCALL(madvise, address, shared->bytes, MADV_DONTDUMP);
    return 0;
}

int mdn_os_shared_create(struct mdn_shared *shared, size_t bytes)
{
    if (!mdn_host_allows(MDN_CALL_shmctl))
        return EPERM; /* it could not be removed */
    long id = MDN_SYSCALL(shmget, IPC_PRIVATE, bytes, IPC_CREAT | SHM_NORESERVE | 0600);
    if (id < 0)
        return (int)-id;
    int error = mdn_os_shared_attach(shared, (int)id);
    /* Linux lets others attach a removed segment, so no crash can leave one behind. */
    MDN_SYSCALL(shmctl, id, IPC_RMID, NULL);
    if (!error && admits_root)
        mdn_os_shared_admit((int)id, 0);
    return error;
}

bool mdn_os_shared_attach_again(const struct mdn_shared *shared, void *address)
{
    if (MDN_SYSCALL(shmat, shared->id, address, SHM_REMAP) < 0)
        return false;
    MDN_SYSCALL(madvise, address, shared->bytes, MADV_DONTDUMP);
    return true;
}

/* A segment's creator keeps the owner's rights when it has another owner: see shmctl(2). */
bool mdn_os_shared_admit(int id, uint32_t user)
{
    struct shmid_ds status = {0};
    if (MDN_SYSCALL(shmctl, id, IPC_STAT, &status) != 0)
        return false;
    status.shm_perm.uid = user;
    return MDN_SYSCALL(shmctl, id, IPC_SET, &status) == 0;
}

void mdn_os_shared_always_admit_root(void)
{
    admits_root = true;
}

void mdn_os_shared_detach(struct mdn_shared *shared)
{
    if (shared->memory)
        MDN_SYSCALL(shmdt, shared->memory);
    *shared = (struct mdn_shared){0};
}

void mdn_os_shared_bequeath(const struct mdn_shared *shared, bool to_children)
{
    MDN_SYSCALL(madvise, shared->memory, shared->bytes, to_children ? MADV_DOFORK : MADV_DONTFORK);
}

struct mdn_shared_status mdn_os_shared_status(const struct mdn_shared *shared)
{
    struct shmid_ds status = {.shm_perm.cuid = (uid_t)-1};
    MDN_SYSCALL(shmctl, shared->id, IPC_STAT, &status);
    return (struct mdn_shared_status){status.shm_cpid, status.shm_perm.cuid, status.shm_nattch};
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
    const uint64_t second_ns = 1000 * MDN_NS_PER_MS;
    struct timespec timeout = {(time_t)(timeout_ns / second_ns), (long)(timeout_ns % second_ns)};
    if (MDN_SYSCALL(futex_shared_wait, word, MDN_FUTEX_WAIT, value, &timeout) != -EPERM)
        return;
    for (uint64_t naps = timeout_ns / MDN_NS_PER_MS; naps > 0 && mdn_load(word) == value; naps--)
        nap();
}

bool mdn_os_shared_wake(uint32_t *word)
{
    return MDN_SYSCALL(futex_shared_wake, word, MDN_FUTEX_WAKE, INT_MAX) >= 0;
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

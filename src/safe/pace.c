#include "safe/pace.h"

#include "heap/heap.h"
#include "os/limits.h"
#include "os/settings.h"
#include "world/registry.h"

#define LEAST_ALLOWANCE_BYTES MDN_MIB

/* No process is taken to be smaller than this, since a few MiB more trouble nobody. */
#define LEAST_SIZE_BYTES (16 * MDN_MIB)

/* A small process whose scans are slow may have this much, where half its size would be less. */
#define MOST_SMALL_ALLOWANCE_BYTES (64 * MDN_MIB)

/* One percent of the process's memory is worth as much as this many percent of its time. */
enum { MEMORY_PRICE = 2 };

static struct {
    _Alignas(MDN_CACHE_LINE_BYTES) size_t freed_bytes; /* since the last scan */

    /* Written under the world lock, and read with none. */
    _Alignas(MDN_CACHE_LINE_BYTES) size_t allowance_bytes;
    size_t read_bytes, kept_bytes, used_bytes, room_bytes; /* as the last scan left them */
    size_t ceiling_bytes; /* any thread raises it; a lost race does no harm */

    uint64_t last_end_ns, last_scan_ns;
} pace = {.allowance_bytes = 2 * LEAST_ALLOWANCE_BYTES, .room_bytes = SIZE_MAX};

void mdn_pace_count_freed(size_t bytes)
{
    __atomic_add_fetch(&pace.freed_bytes, bytes, __ATOMIC_RELAXED);
}

bool mdn_pace_is_due(void)
{
    size_t freed = mdn_load(&pace.freed_bytes), used = mdn_heap_usage().used_bytes;
    if (mdn_settings.safe_quarantine_bytes)
        return freed >= mdn_settings.safe_quarantine_bytes;
    size_t growth = mdn_excess(used, mdn_load(&pace.used_bytes));
    if (growth > mdn_load(&pace.room_bytes) && freed >= LEAST_ALLOWANCE_BYTES)
        return true;
    /* Pointers to kept blocks are overwritten as the program builds something new. */
    size_t expected = mdn_max(freed, mdn_min(growth, mdn_load(&pace.kept_bytes)));
    bool is_at_ceiling = used > mdn_load(&pace.ceiling_bytes);
    if (expected >= mdn_load(&pace.allowance_bytes))
        return is_at_ceiling || freed >= mdn_load(&pace.read_bytes);
    if (is_at_ceiling)
        mdn_store(&pace.ceiling_bytes, used);
    return false;
}

size_t mdn_pace_passable_bytes(void)
{
    size_t read = mdn_load(&pace.read_bytes);
    size_t wanted = mdn_min(mdn_max(mdn_load(&pace.allowance_bytes), read / 8), read / 4);
    return mdn_min(wanted, mdn_load(&pace.room_bytes) / 2);
}

/* Half of what a cgroup's limit leaves. A process that has none is asked again only now and then.
 */
static size_t room_bytes(uint64_t now_ns)
{
    static uint64_t unlimited_until_ns;
    if (now_ns < unlimited_until_ns)
        return SIZE_MAX;
    struct mdn_memory_room room = mdn_os_memory_room();
    if (room.limit_bytes != SIZE_MAX)
        return (room.unused_bytes + mdn_heap_usage().dirty_bytes) / 2;
    unlimited_until_ns = now_ns + 10000 * MDN_NS_PER_MS;
    return SIZE_MAX;
}

static size_t square_root(double value)
{
    size_t root = 0;
    for (size_t bit = (size_t)1 << 46; bit; bit >>= 1)
        if ((double)(root | bit) * (double)(root | bit) <= value)
            root |= bit;
    return root;
}

/* With an allowance A, scans add scan_ns * rate / A to the time, and waiting blocks add A / size to
   the memory. This is the A at which the sum of their prices is least. */
static size_t balanced_allowance(uint64_t scan_ns, double freed_per_ns, size_t size_bytes)
{
    size_t best = square_root((double)scan_ns * freed_per_ns *
                              (double)mdn_max(size_bytes, LEAST_SIZE_BYTES) / (double)MEMORY_PRICE);
    size_t most = mdn_max(size_bytes / 2, MOST_SMALL_ALLOWANCE_BYTES);
    return mdn_max(mdn_min(best, most), mdn_max(size_bytes / 32, LEAST_ALLOWANCE_BYTES));
}

void mdn_pace_note_scan(struct mdn_pace_report report)
{
    mdn_assert_world_locked();
    size_t freed = __atomic_exchange_n(&pace.freed_bytes, 0, __ATOMIC_RELAXED);
    size_t used = mdn_heap_usage().used_bytes, ceiling = mdn_load(&pace.ceiling_bytes);
    uint64_t scan_ns = report.end_ns - report.start_ns;
    double rate = (double)freed / (double)(report.start_ns - pace.last_end_ns + 1);
    /* One slow scan may only have lost its CPU for a while. */
    double growth = (double)(report.read_bytes + 1) / (double)(pace.read_bytes + 1);
    uint64_t usual_ns =
        mdn_min(scan_ns, (uint64_t)((double)pace.last_scan_ns * (growth > 1 ? growth : 1)));
    mdn_store(&pace.allowance_bytes, balanced_allowance(usual_ns, rate, report.read_bytes));
    mdn_store(&pace.read_bytes, report.read_bytes);
    mdn_store(&pace.kept_bytes, report.kept_bytes);
    mdn_store(&pace.used_bytes, used);
    mdn_store(&pace.room_bytes, room_bytes(report.end_ns));
    mdn_store(&pace.ceiling_bytes, ceiling - ceiling / 64);
    pace.last_scan_ns = scan_ns;
    pace.last_end_ns = report.end_ns;
}

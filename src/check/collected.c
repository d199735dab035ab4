#include "check/collected.h"

#include "check/block.h"
#include "check/channel.h"
#include "gc/collector.h"

enum { BUCKET_BITS = 16, WAYS = 4, MOST_ZONE_BYTES = 64 };

/* A slot's start while one thread has it to itself. */
#define BUSY ((uintptr_t)1)

/* The table takes no lock, since markers and stopped threads may be in it. A block whose bucket is
   full is not watched. */
struct slot {
    uintptr_t start;
    uint32_t bytes, stack;
};

static void *slots;

#define SLOT_COUNT ((size_t)WAYS << BUCKET_BITS)

static bool claim(struct slot *slot, uintptr_t start)
{
    return mdn_load(&slot->start) == start &&
           __atomic_compare_exchange_n(&slot->start, &start, BUSY, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

/* Claims the slot that holds `content` in a block's bucket, or gives NULL. */
static struct slot *claim_in_bucket(uintptr_t block, uintptr_t content)
{
    struct slot *table = mdn_os_map_once(&slots, SLOT_COUNT * sizeof *table);
    size_t first = WAYS * (block * UINT64_C(0x9e3779b97f4a7c15) >> (64 - BUCKET_BITS));
    for (size_t i = first; table && i < first + WAYS; i++)
        if (claim(&table[i], content))
            return &table[i];
    return NULL;
}

static struct mdn_range zone_of(struct mdn_cell cell, size_t bytes)
{
    return (struct mdn_range){cell.start + bytes,
                              cell.start + mdn_min(bytes + MOST_ZONE_BYTES, cell.span->cell_bytes)};
}

static void fill(struct mdn_range zone, uint8_t byte)
{
    for (volatile uint8_t *at = (uint8_t *)zone.start; (uintptr_t)at < zone.end; at++)
        *at = byte;
}

/* Checks and wipes the zone, and gives up the slot. */
static void stop_watching(struct slot *slot, struct mdn_cell cell)
{
    struct mdn_range zone = zone_of(cell, slot->bytes);
    struct mdn_range changed = mdn_changed_bytes(zone.start, zone.end, MDN_ZONE_WORD);
    struct mdn_record record = {.type = MDN_RECORD_DAMAGE,
                                .action = MDN_FAULT_WRITE,
                                .has_address = true,
                                .has_block = true,
                                .is_in_other_heap = true,
                                .stacks[MDN_ALLOCATION_STACK] = slot->stack,
                                .address = changed.start,
                                .access_bytes = changed.end - changed.start,
                                .block_start = cell.start,
                                .bytes = slot->bytes};
    fill(zone, 0);
    mdn_store_release(&slot->start, 0);
    if (record.access_bytes)
        mdn_channel_report(&record);
}

/* So that every allocation comes here. */
static size_t cut_run(uint32_t *memory, size_t cell_bytes,
                      size_t cells) // NOLINT(*non-const-parameter)
{
    (void)memory, (void)cell_bytes, (void)cells;
    return 1;
}

/* A kind with a tracer may keep a descriptor at the cell's end. libgc gives no spare byte to
   uncollectable blocks, or when interior pointers do not count. */
static bool has_spare_byte(const struct mdn_span *span)
{
    const struct midden_host_kind *kind = &mdn_gc.kinds[mdn_gc_kind_of(span)];
    return !kind->tracer && !kind->uncollectable && !kind->exact;
}

static void allocated(void *block, size_t bytes)
{
    struct mdn_cell cell;
    struct slot *slot;
    if (!mdn_gc_find(block, &cell) || !has_spare_byte(cell.span) || bytes - 1 > UINT32_MAX)
        return;
    struct mdn_origin origin = mdn_origin_here();
    uint32_t stack = mdn_channel_capture(&origin);
    if (!(slot = claim_in_bucket(cell.start, 0)))
        return;
    slot->bytes = (uint32_t)(bytes - 1);
    slot->stack = stack;
    fill(zone_of(cell, slot->bytes), (uint8_t)MDN_ZONE_WORD);
    __atomic_fetch_or(cell.state, MDN_GC_OBSERVED, __ATOMIC_RELAXED);
    mdn_store_release(&slot->start, cell.start);
}

static void exposed(struct mdn_cell cell)
{
    struct slot *slot = claim_in_bucket(cell.start, cell.start);
    if (slot)
        stop_watching(slot, cell);
}

static void freed(struct mdn_cell cell)
{
    exposed(cell);
    mdn_cell_set_flags(cell.state, MDN_GC_OBSERVED, false);
}

static void check_unless(uint8_t spared_states)
{
    struct slot *table = mdn_load_acquire(&slots);
    for (size_t i = 0; table && i < SLOT_COUNT; i++) {
        struct mdn_cell cell;
        uintptr_t start = mdn_load(&table[i].start);
        if (start > BUSY && mdn_cell_find(start, &cell) &&
            !(mdn_load(cell.state) & spared_states) && claim(&table[i], start))
            stop_watching(&table[i], cell);
    }
}

static void follow(enum midden_host_event event)
{
    if (event == MIDDEN_EVENT_SWEEP_START)
        check_unless(MDN_CELL_MARKED);
}

void mdn_collected_check_all(void)
{
    mdn_assert_world_locked();
    check_unless(0);
}

void mdn_collected_start(void)
{
    static const struct mdn_gc_observer observer = {cut_run, allocated, freed, follow, exposed};
    mdn_gc_set_observer(&observer);
}

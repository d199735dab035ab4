#include "check/pools.h"

#include <errno.h>
#include <string.h>

#include "check/arena.h"
#include "check/channel.h"
#include "check/wrapped.h"
#include "os/code.h"
#include "os/probe.h"
#include "os/requests.h"
#include "os/symbols.h"
#include "os/table.h"
#include "world/registry.h"

/* From valgrind/valgrind.h and valgrind/memcheck.h. */
enum request {
    MALLOCLIKE_BLOCK = 0x1301,
    FREELIKE_BLOCK = 0x1302,
    MEMPOOL_ALLOC = 0x1305,
    MEMPOOL_FREE = 0x1306,
    MEMPOOL_CHANGE = 0x1309,
    RESIZEINPLACE_BLOCK = 0x130b,
    CHANGE_ERR_DISABLEMENT = 0x1801,
    MAKE_MEM_NOACCESS = 0x4d430000,
    MAKE_MEM_UNDEFINED,
    MAKE_MEM_DEFINED,
    DISABLE_ADDR_ERROR_REPORTING_IN_RANGE = MAKE_MEM_NOACCESS + 14,
};

enum { TILE_BYTES = 256, ZONE_BYTES = 64, MOST_TILES = 1 << 20 };

struct tile {
    uintptr_t start;
    uint64_t unused[TILE_BYTES / 64]; /* a bit for each byte */
    uint8_t copy[TILE_BYTES];
};

/* A pool's block. It stays after its free, until another has its address. */
struct chunk {
    uintptr_t start, end;
    uint32_t allocation_stack, free_stack;
};

bool mdn_pools_are_watched;

/* All under the world lock. */
static struct mdn_table tiles = {.entry_bytes = sizeof(struct tile)};
static struct mdn_table chunks = {.entry_bytes = sizeof(struct chunk)};
static bool has_given_up;

static bool is_unused(const struct tile *tile, size_t offset)
{
    return tile->unused[offset / 64] >> offset % 64 & 1;
}

static const struct chunk *nearest_chunk(uintptr_t address)
{
    const struct chunk *nearest = NULL;
    size_t least = 4 * MDN_KIB;
    for (const struct chunk *chunk = NULL; (chunk = mdn_table_next(&chunks, chunk));) {
        size_t distance =
            2 * mdn_excess(chunk->start, address) + mdn_excess(address + 1, chunk->end);
        /* The overrun of a block in use is likelier than the use of a freed neighbour. */
        distance += chunk->free_stack ? 2 : 0;
        if (distance < least) {
            nearest = chunk;
            least = distance;
        }
    }
    return nearest;
}

static struct mdn_record record_of(const struct chunk *chunk, enum mdn_record_type type,
                                   uintptr_t address)
{
    return (struct mdn_record){.type = (uint8_t)type,
                               .has_address = true,
                               .has_block = true,
                               .is_in_other_heap = true,
                               .block_is_freed = chunk->free_stack,
                               .stacks[MDN_ALLOCATION_STACK] = chunk->allocation_stack,
                               .stacks[MDN_FREE_STACK] = chunk->free_stack,
                               .address = address,
                               .block_start = chunk->start,
                               .bytes = chunk->end - chunk->start};
}

/* Memory that is only ever marked, and never handed out, has no block to name. */
static void report_write(struct mdn_range changed)
{
    enum { MOST_SEARCHES = 1000 };
    static size_t searches;
    if (searches++ >= MOST_SEARCHES)
        return;
    const struct chunk *chunk = nearest_chunk(changed.start);
    struct mdn_block block;
    struct chunk before = {changed.start, changed.start, 0, 0};
    if (!chunk && mdn_block_find(changed.start, &block))
        before = (struct chunk){block.start, changed.start, block.label->allocation_stack, 0};
    struct mdn_record record = record_of(chunk ? chunk : &before, MDN_RECORD_DAMAGE, changed.start);
    record.action = MDN_FAULT_WRITE;
    record.access_bytes = changed.end - changed.start;
    mdn_channel_report(&record);
}

/* A pool may give its free pages back to the kernel, which zeroes them. */
static bool is_zero(const uint8_t *bytes)
{
    return !bytes[0] && MDN_REAL(memcmp)(bytes, bytes + 1, TILE_BYTES - 1) == 0;
}

enum change { NO_CHANGE, INTO_USE, OUT_OF_USE };

/* Reports each run of unused bytes in a part of a tile that have changed, and then changes the
 * part. */
static void update_tile(struct tile *tile, size_t first, size_t end, enum change change,
                        bool is_readable)
{
    static const uint8_t zeros[TILE_BYTES];
    const uint8_t *now = is_readable ? (const uint8_t *)tile->start : zeros;
    for (size_t i = first, run = 0; i < end; i++) {
        run += is_unused(tile, i) && now[i] != tile->copy[i];
        bool goes_on = i + 1 < end && is_unused(tile, i + 1) && now[i + 1] != tile->copy[i + 1];
        if (run && !goes_on) {
            if (!is_zero(now))
                report_write((struct mdn_range){tile->start + i + 1 - run, tile->start + i + 1});
            run = 0;
        }
        tile->copy[i] = now[i];
        if (change != NO_CHANGE) {
            tile->unused[i / 64] &= ~(UINT64_C(1) << i % 64);
            tile->unused[i / 64] |= (uint64_t)(change == OUT_OF_USE) << i % 64;
        }
    }
}

/* The part of a range that lies in memory whose end we would hear of. */
static struct mdn_range followed_part(struct mdn_range range)
{
    struct mdn_block block;
    if (mdn_block_find(range.start, &block) && !mdn_block_is_freed(&block))
        return (struct mdn_range){mdn_max(range.start, block.start), mdn_min(range.end, block.end)};
    bool is_global = !mdn_page_find(range.start) && mdn_os_code_is_loaded(range.start) &&
                     mdn_os_code_is_loaded(range.end - 1);
    return is_global ? range : (struct mdn_range){0, 0};
}

static void update(uintptr_t start, size_t bytes, enum change change)
{
    struct mdn_range range = followed_part((struct mdn_range){start, start + bytes});
    uintptr_t readable = 0; /* the pool may have protected its free pages */
    for (uintptr_t at = mdn_align_down(range.start, TILE_BYTES);
         at < range.end && range.start < range.end; at += TILE_BYTES) {
        struct tile *tile = mdn_table_find(&tiles, at);
        if (!tile && change == OUT_OF_USE && tiles.count < MOST_TILES &&
            (tile = mdn_table_add(&tiles, at))) {
            *tile = (struct tile){.start = at};
            mdn_store(&mdn_pools_are_watched, true);
        }
        if (!tile)
            continue;
        if (at >= readable)
            readable = mdn_os_readable_up(at, range.end);
        update_tile(tile, mdn_excess(range.start, at), mdn_min(range.end - at, TILE_BYTES), change,
                    at < readable);
        if (!(tile->unused[0] | tile->unused[1] | tile->unused[2] | tile->unused[3]))
            mdn_table_remove(&tiles, tile);
    }
}

static void add_chunk(uintptr_t start, size_t bytes, uint32_t stack)
{
    update(start, bytes, INTO_USE);
    struct chunk *chunk = start > 1 && followed_part((struct mdn_range){start, start + 1}).end
                              ? mdn_table_find_or_add(&chunks, start, &(bool){false})
                              : NULL;
    if (chunk)
        *chunk = (struct chunk){start, start + bytes, stack, 0};
}

/* Pools can also move and trim their blocks, so one that is not known is no mistake. */
static void free_chunk(uintptr_t start, uint32_t stack)
{
    struct chunk *chunk = start > 1 ? mdn_table_find(&chunks, start) : NULL;
    if (chunk && chunk->free_stack) {
        struct mdn_record record = record_of(chunk, MDN_RECORD_DOUBLE_FREE, start);
        record.is_free = true;
        record.stacks[MDN_ACCESS_STACK] = stack;
        mdn_channel_report(&record);
    } else if (chunk) {
        update(chunk->end, ZONE_BYTES, NO_CHANGE);
        update(chunk->start, chunk->end - chunk->start, OUT_OF_USE);
        chunk->free_stack = stack;
    }
}

static void move_chunk(uintptr_t old_start, uintptr_t start, size_t bytes, uint32_t stack)
{
    struct chunk *chunk = old_start > 1 ? mdn_table_find(&chunks, old_start) : NULL;
    if (chunk)
        mdn_table_remove(&chunks, chunk);
    add_chunk(start, bytes, stack);
}

static void obey(enum request request, const uintptr_t *words, const struct mdn_origin *origin)
{
    switch (request) {
    case MALLOCLIKE_BLOCK:
        update(words[1] - words[3], words[3], OUT_OF_USE);
        update(words[1] + words[2], words[3], OUT_OF_USE);
        add_chunk(words[1], words[2], mdn_channel_capture(origin));
        break;
    case MEMPOOL_ALLOC:
        add_chunk(words[2], words[3], mdn_channel_capture(origin));
        break;
    case FREELIKE_BLOCK:
    case MEMPOOL_FREE:
        free_chunk(words[request == MEMPOOL_FREE ? 2 : 1], mdn_channel_capture(origin));
        break;
    case MEMPOOL_CHANGE:
        move_chunk(words[2], words[3], words[4], mdn_channel_capture(origin));
        break;
    case RESIZEINPLACE_BLOCK:
        move_chunk(words[1], words[1], words[3], mdn_channel_capture(origin));
        break;
    case MAKE_MEM_NOACCESS:
    case MAKE_MEM_UNDEFINED:
    case MAKE_MEM_DEFINED:
        update(words[1], words[2], request == MAKE_MEM_NOACCESS ? OUT_OF_USE : INTO_USE);
        break;
    /* The program means to touch what it has marked, and we cannot tell when it does. */
    case CHANGE_ERR_DISABLEMENT:
    case DISABLE_ADDR_ERROR_REPORTING_IN_RANGE:
        has_given_up = true;
        break;
    }
}

static void hear(const uintptr_t *words, const struct mdn_origin *origin)
{
    if (mdn_arena_user.depth || words[0] < MALLOCLIKE_BLOCK)
        return;
    int saved_errno = errno;
    mdn_world_lock();
    if (!has_given_up)
        obey((enum request)words[0], words, origin);
    mdn_world_unlock();
    errno = saved_errno;
}

void mdn_pools_notice_free(uintptr_t address)
{
    struct mdn_block block;
    if (mdn_arena_user.depth || !mdn_block_find(address, &block))
        return;
    mdn_world_lock();
    if (!has_given_up && tiles.count)
        update(block.start, block.end - block.start, INTO_USE);
    mdn_world_unlock();
}

void mdn_pools_check_all(void)
{
    mdn_assert_world_locked();
    for (struct tile *tile = NULL; !has_given_up && (tile = mdn_table_next(&tiles, tile));)
        update_tile(tile, 0, TILE_BYTES, NO_CHANGE, mdn_os_peek(&(char){0}, tile->start, 1));
}

/* The system's libraries are most of a program's code, and searching them would slow every start.
 */
static bool is_the_users(const char *path)
{
    return !mdn_is_system_library(path) && (!*path || strchr(path, '/')) &&
           !strstr(path, "/libmidden");
}

void mdn_pools_start(void)
{
    MDN_EACH_IMAGE (image, mdn_os_program_object()) {
        if (!is_the_users(image.map->l_name))
            continue;
        struct mdn_headers headers = mdn_image_headers(&image);
        for (const ElfW(Phdr) *header = headers.items; header < headers.items + headers.count;
             header++) {
            uintptr_t start = image.map->l_addr + header->p_vaddr;
            if (header->p_type == PT_LOAD && header->p_flags == (PF_R | PF_X))
                mdn_os_listen_for_requests((struct mdn_range){start, start + header->p_filesz},
                                           hear);
        }
    }
}

#include "check/address/locals.h"

#include <string.h>

#include "check/address/abi.h"
#include "check/address/fake_stack.h"
#include "check/address/shadow.h"
#include "os/probe.h"

/* The first words of a frame, within its first zone. */
struct header {
    uintptr_t signature;
    /* "COUNT", and for each variable " OFFSET BYTES LENGTH NAME". A name may end with ":LINE". */
    const char *description;
    uintptr_t function;
};

enum { RUNNING_SIGNATURE = 0x41b58ab3, RETURNED_SIGNATURE = 0x45e0360e, ALLOCA_ZONE_BYTES = 32 };

#define LARGEST_FRAME_BYTES (256 * MDN_MIB)

#define DEFINE_FILL(value)                                                                         \
    void __asan_set_shadow_##value(uint8_t *shadow, size_t count)                                  \
    {                                                                                              \
        mdn_shadow_fill_long(shadow, count, 0x##value);                                            \
    }

MDN_SHADOW_VALUES(DEFINE_FILL)

/* A large variable's scope ends, or begins. */
void __asan_poison_stack_memory(uintptr_t start, size_t bytes)
{
    mdn_shadow_poison(start, start + bytes, MDN_POISON_OUT_OF_SCOPE);
}

void __asan_unpoison_stack_memory(uintptr_t start, size_t bytes)
{
    mdn_shadow_open(start, start + bytes);
}

void __asan_alloca_poison(uintptr_t start, size_t bytes)
{
    mdn_shadow_poison(start - ALLOCA_ZONE_BYTES, start, MDN_POISON_BEFORE_ALLOCA);
    mdn_shadow_poison_after(start + bytes,
                            mdn_align_up(start + bytes, ALLOCA_ZONE_BYTES) + ALLOCA_ZONE_BYTES,
                            MDN_POISON_AFTER_ALLOCA);
}

/* `start` is 0 if the function has made none. */
void __asan_allocas_unpoison(uintptr_t start, uintptr_t end)
{
    if (start && start < end)
        mdn_shadow_open(start, mdn_align_down(end, MDN_SHADOW_GRAIN));
}

/* The start of the nearest run of this poison, at or below an address; or 0. */
static uintptr_t run_below(uintptr_t address, enum mdn_poison poison)
{
    uintptr_t at = mdn_align_down(address, MDN_SHADOW_GRAIN);
    for (; *mdn_shadow_of(at) != poison; at -= MDN_SHADOW_GRAIN)
        if (address - at > LARGEST_FRAME_BYTES || !mdn_shadow_covers(at - MDN_SHADOW_GRAIN))
            return 0;
    while (*mdn_shadow_of(at - 1) == poison)
        at -= MDN_SHADOW_GRAIN;
    return at;
}

static bool find_alloca(uintptr_t address, struct mdn_variable *variable)
{
    uintptr_t zone = run_below(address, MDN_POISON_BEFORE_ALLOCA), start = zone + ALLOCA_ZONE_BYTES;
    uintptr_t end = start + mdn_shadow_room(start, LARGEST_FRAME_BYTES);
    *variable = (struct mdn_variable){
        .range = {start, end},
        .room = {zone, mdn_align_up(end, ALLOCA_ZONE_BYTES) + ALLOCA_ZONE_BYTES},
        .name = ""};
    return zone && address < variable->room.end;
}

static size_t next_number(const char **text)
{
    size_t number = 0;
    for (; **text >= '0' && **text <= '9'; ++*text)
        number = 10 * number + (size_t)(**text - '0');
    *text += **text == ' ';
    return number;
}

static void split_off_line(struct mdn_variable *variable)
{
    const char *colon = memrchr(variable->name, ':', variable->name_length);
    if (colon && colon[1] >= '0' && colon[1] <= '9') {
        variable->name_length = (size_t)(colon++ - variable->name);
        variable->line = (unsigned)next_number(&colon);
    }
}

/* Gives the end of the frame's last variable, or 0 if there is no frame. */
static uintptr_t find_in_frame(uintptr_t frame, uintptr_t address, struct mdn_variable *nearest)
{
    struct header header = {0};
    mdn_os_peek(&header, frame, sizeof header);
    const char *text = header.description;
    /* Its library may have been unloaded. */
    if ((header.signature != RUNNING_SIGNATURE && header.signature != RETURNED_SIGNATURE) ||
        !mdn_os_peek(&(char){0}, (uintptr_t)text, 1))
        return 0;
    uintptr_t end = 0;
    for (size_t count = next_number(&text); count-- && *text;) {
        struct mdn_variable variable = {.range.start = frame + next_number(&text),
                                        .function = header.function};
        variable.range.end = variable.range.start + next_number(&text);
        variable.name_length = next_number(&text);
        variable.name_length = strnlen(text, variable.name_length);
        variable.name = text;
        text += variable.name_length;
        text += *text == ' ';
        if (!end || mdn_range_distance(variable.range, address) <
                        mdn_range_distance(nearest->range, address))
            *nearest = variable;
        end = mdn_max(end, variable.range.end);
    }
    if (end)
        split_off_line(nearest);
    return end;
}

/* The end of the zone after a real frame's last variable. */
static uintptr_t end_of_zone(uintptr_t at)
{
    at = mdn_align_up(at, MDN_SHADOW_GRAIN);
    while (*mdn_shadow_of(at) == MDN_POISON_FRAME_END)
        at += MDN_SHADOW_GRAIN;
    return at;
}

bool mdn_locals_find(uintptr_t address, struct mdn_variable *variable)
{
    enum mdn_poison reason = mdn_shadow_reason(address);
    if (reason == MDN_POISON_BEFORE_ALLOCA || reason == MDN_POISON_AFTER_ALLOCA)
        return find_alloca(address, variable);
    struct mdn_fake_frame fake;
    if (mdn_fake_stack_find(address, &fake)) {
        /* A frame that has returned may have had its header overwritten by an earlier bad write. */
        if (!find_in_frame(fake.range.start, address, variable))
            *variable = (struct mdn_variable){.range = fake.range, .name = "?", .name_length = 1};
        variable->room = fake.range;
        variable->has_returned = !fake.owner_sp;
        variable->may_be_reused = fake.may_be_reused;
        return true;
    }
    uintptr_t frame = run_below(address, MDN_POISON_FRAME_START);
    uintptr_t end = frame ? find_in_frame(frame, address, variable) : 0;
    variable->room = (struct mdn_range){frame, end ? end_of_zone(end) : 0};
    return address < variable->room.end;
}

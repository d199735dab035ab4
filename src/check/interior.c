#include "check/interior.h"

#include <string.h>

#include "os/probe.h"

enum { WORD = sizeof(uintptr_t) };

/* The program may have protected a block that has a whole page. */
static uintptr_t word_at(const struct mdn_block *block, size_t offset)
{
    uintptr_t word;
    if (block->end - block->start >= mdn_guard_bytes)
        return mdn_os_peek_word(block->start + offset);
    __builtin_memcpy(&word, (const void *)(block->start + offset), sizeof word);
    return word;
}

/* By the Itanium ABI, a base class's table of methods is preceded by the base's negated offset in
   the whole object, and then by its type. */
static bool is_base_at(const struct mdn_block *block, size_t offset)
{
    enum { LOWEST_ADDRESS = 1 << 16 };
    uintptr_t table = word_at(block, offset), to_top = 1;
    return table >= LOWEST_ADDRESS && table % WORD == 0 && !mdn_page_find(table) &&
           mdn_os_peek(&to_top, table - 2 * WORD, WORD) == WORD && to_top == -offset;
}

static bool is_in(mdn_frame frame, const char *library)
{
    return strstr(mdn_stack_module(mdn_frame_module(frame)).path, library);
}

/* GLib keeps an object's private data before it, and a counted box's header. It tells valgrind so
   when it finds itself there, so its users expect no possible leak. */
static bool is_glibs(const struct mdn_block *block, size_t offset)
{
    size_t depth, caller = 1;
    const mdn_frame *frames = mdn_stack_frames(block->label->allocation_stack, &depth);
    while (caller < depth && is_in(frames[caller], "/libglib-2.0.so"))
        caller++;
    if (caller == 1)
        return false;
    /* A box's second word is the size of its contents, before they are padded. */
    return (caller < depth && is_in(frames[caller], "/libgobject-2.0.so")) ||
           (offset >= 2 * WORD &&
            block->end - block->start - offset - word_at(block, WORD) < 2 * WORD);
}

/* CPython keeps its collector's header before an object, and perhaps the object's dictionary. Its
   pools hide that from valgrind, but we have turned them off. */
static bool is_pythons(const struct mdn_block *block, size_t offset)
{
    size_t depth;
    const mdn_frame *frames = mdn_stack_frames(block->label->allocation_stack, &depth);
    return (offset == 2 * WORD || offset == 4 * WORD) && depth > 1 &&
           (is_in(frames[1], "bin/python3") || is_in(frames[1], "/libpython3"));
}

bool mdn_interior_is_definite(const struct mdn_block *block, uintptr_t pointer)
{
    size_t offset = pointer - block->start, bytes = block->end - block->start;
    if (offset > bytes || offset % WORD)
        return false;
    /* After a length in bytes, or after the count that new[] keeps. */
    if (offset == WORD && word_at(block, 0) && word_at(block, 0) <= bytes - WORD &&
        (bytes - WORD) % word_at(block, 0) == 0)
        return true;
    /* After the length, capacity and count of references of libstdc++'s older std::string. */
    if (offset == 3 * WORD && word_at(block, WORD) + offset + 1 == bytes &&
        word_at(block, 0) <= word_at(block, WORD))
        return true;
    if (is_glibs(block, offset) || is_pythons(block, offset))
        return true;
    return offset + WORD <= bytes && is_base_at(block, offset) && is_base_at(block, 0);
}

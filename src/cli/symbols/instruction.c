#include "cli/symbols/instruction.h"

#include <stdbool.h>
#include <string.h>

#ifdef __x86_64__

/* The opcode maps are in appendix A of volume 2 of Intel's Software Developer's Manual. */

enum { MOST_PREFIXES = 14 };
enum map { MAP_PLAIN, MAP_0F, MAP_0F38, MAP_0F3A };
enum selector { SELECTOR_NONE, SELECTOR_66, SELECTOR_F3, SELECTOR_F2 }; /* as VEX numbers them */

struct operation {
    unsigned map, selector, vector_bytes;
    bool is_wide; /* REX.W */
    const uint8_t *opcode;
};

static struct operation read_prefixes(const uint8_t *at)
{
    struct operation operation = {.vector_bytes = 16};
    const uint8_t *limit = at + MOST_PREFIXES;
    for (; at < limit && *at && strchr("\x26\x2e\x36\x3e\x64\x65\x66\x67\xf0\xf2\xf3", *at); at++)
        if (*at == 0xf2 || *at == 0xf3)
            operation.selector = *at == 0xf2 ? SELECTOR_F2 : SELECTOR_F3;
        else if (*at == 0x66 && !operation.selector)
            operation.selector = SELECTOR_66;
    if (*at >> 4 == 4)
        operation.is_wide = *at++ & 8;
    switch (*at) {
    case 0xc5:
        return (struct operation){MAP_0F, at[1] & 3U, at[1] & 4 ? 32 : 16, false, at + 2};
    case 0xc4:
        return (struct operation){at[1] & 3U, at[2] & 3U, at[2] & 4 ? 32 : 16, at[2] >> 7, at + 3};
    case 0x62:
        return (struct operation){at[1] & 3U, at[2] & 3U, 16U << (at[3] >> 5 & 3), at[2] >> 7,
                                  at + 4};
    case 0x0f:
        operation.map = at[1] == 0x38 ? MAP_0F38 : at[1] == 0x3a ? MAP_0F3A : MAP_0F;
        at += operation.map == MAP_0F ? 1 : 2;
    }
    operation.opcode = at;
    return operation;
}

static unsigned integer_bytes(struct operation operation)
{
    return operation.is_wide ? 8 : operation.selector == SELECTOR_66 ? 2 : 4;
}

static unsigned plain_bytes(struct operation operation)
{
    unsigned opcode = operation.opcode[0], extension = operation.opcode[1] >> 3 & 7;
    if (opcode == 0x8f || (opcode == 0xff && extension >= 2)) /* pop, call, jump and push */
        return 8;
    if (opcode == 0x63)
        return 4;
    if (opcode >= 0xd8 && opcode <= 0xdf) /* x87 */
        return opcode == 0xdb && extension >= 5 ? 10 : opcode >= 0xdc ? 8 : 4;
    /* The rest come in pairs, of which the even one works on a byte. */
    return opcode & 1 ? integer_bytes(operation) : 1;
}

static unsigned escaped_bytes(struct operation operation)
{
    unsigned opcode = operation.opcode[0], word_bytes = operation.is_wide ? 8 : 4;
    switch (opcode) {
    case 0xb0:
    case 0xb6:
    case 0xbe:
    case 0xc0:
        return 1;
    case 0xb7:
    case 0xbf:
    case 0xc4:
        return 2;
    case 0x12:
    case 0x13:
    case 0x16:
    case 0x17:
    case 0xd6:
        return 8;
    case 0x2a:
    case 0x6e:
        return word_bytes;
    case 0x7e:
        return operation.selector == SELECTOR_F3 ? 8 : word_bytes;
    case 0x2e:
    case 0x2f:
        return operation.selector == SELECTOR_66 ? 8 : 4;
    case 0x6f:
    case 0x7f:
        return operation.vector_bytes;
    }
    if (opcode >> 4 == 9) /* setcc */
        return 1;
    if (opcode >> 4 == 4 || (opcode >= 0xa3 && opcode <= 0xc1))
        return integer_bytes(operation);
    return operation.selector == SELECTOR_F3   ? 4
           : operation.selector == SELECTOR_F2 ? 8
                                               : operation.vector_bytes;
}

unsigned mdn_instruction_access_bytes(const struct mdn_instruction *instruction)
{
    struct operation operation = read_prefixes(instruction->bytes);
    return operation.map == MAP_PLAIN ? plain_bytes(operation)
           : operation.map == MAP_0F  ? escaped_bytes(operation)
                                      : 0;
}

#else

/* "Loads and Stores" in the index by encoding of Arm's Architecture Reference Manual. */
unsigned mdn_instruction_access_bytes(const struct mdn_instruction *instruction)
{
    uint32_t word;
    memcpy(&word, instruction->bytes, sizeof word);
    unsigned size = word >> 30, group = word >> 27 & 7;
    bool is_vector = word >> 26 & 1;
    if (group == 7) /* one register */
        return is_vector && word >> 23 & 1 ? 16 : 1U << size;
    if (group == 5 && !(word >> 25 & 1)) /* a pair */
        return is_vector ? 8U << size : size == 2 ? 16 : 8;
    return 0;
}

#endif

/* How many bytes an instruction reads or writes, which a fault does not tell. */
#ifndef MDN_CLI_SYMBOLS_INSTRUCTION_H
#define MDN_CLI_SYMBOLS_INSTRUCTION_H

#include <stdint.h>

/* More than any instruction, so that decoding needs no bounds. */
struct mdn_instruction {
    uint8_t bytes[24];
};

/* Knows the moves and arithmetic that compilers emit for this CPU. 0 for any other. */
unsigned mdn_instruction_access_bytes(const struct mdn_instruction *instruction);

#endif

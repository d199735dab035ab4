/* What the hooks, which are linked into each checked module, know of the runtime. Programs carry
   these numbers in their code, so a change to any needs a new version in the names below.

   The numbers are macros because the hooks are in assembly. */
#ifndef MDN_CHECK_UNSET_ABI_H
#define MDN_CHECK_UNSET_ABI_H

#define MDN_UNSET_NAME(name) "__midden_unset1_" #name

/* Each chunk of the address space that is in use has four planes of its own size: see planes.h. */
#define MDN_CHUNK_SHIFT 28
#define MDN_CHUNK_COUNT 0x80000
#define MDN_PLANE_BYTES 0x10100000 /* with room for an access that runs past the chunk's end */

/* Offsets in struct mdn_unset_thread. */
#define MDN_AT_LAST_STORE 0
#define MDN_AT_LAST_STORE_BYTES 8
#define MDN_AT_PENDING 16
#define MDN_AT_CALLEE 32
#define MDN_AT_CALLER 40
#define MDN_AT_LAST_HANDED 48
#define MDN_AT_HANDED 64

/* The low bits of a last store give its size as a power of two, or else this. */
#define MDN_STORE_OF_ANY_SIZE 4

/* A checked function begins "push %rbp; mov %rsp, %rbp", and soon asks for its context. */
#define MDN_PROLOGUE 0xe5894855
#define MDN_MOST_PROLOGUE_BYTES 384

#define MDN_QUOTE(text) #text
#define MDN_TEXT(macro) MDN_QUOTE(macro)

/* The start and end of a function in a top-level asm statement. */
#define MDN_ASM_BEGIN(name)                                                                        \
    ".pushsection .text\n.globl " name "\n.type " name ", @function\n.p2align 5\n" name            \
    ":\n.cfi_startproc\n"
#define MDN_ASM_END(name) ".cfi_endproc\n.size " name ", . - " name "\n.popsection\n"

#endif

/* libmidden-uninitialized-hooks.a: the common cases of what checked code calls at each load, store,
   call and function entry. Each module has its own hidden copy, which it reaches without the PLT.
   The rest jumps to the runtime.

   They are in assembly because two must keep the program's arguments in their registers, and all
   must leave the runtime the frame of the checked function. */
#include "check/unset/abi.h"

#define BEGIN(name) MDN_ASM_BEGIN(name) ".hidden " name "\n"
#define RUNTIME(name) MDN_UNSET_NAME(name) "@GOTPCREL(%rip)"
#define THREAD MDN_UNSET_NAME(thread) "@GOTTPOFF(%rip)"
#define FIELD(name) "%fs:" MDN_TEXT(MDN_AT_##name)
#define PLANE MDN_TEXT(MDN_PLANE_BYTES)

/* clang-format off */

/* The shadow of an address, or a jump to label 9 if its chunk has none. */
#define FIND_SHADOW(address, shadow, spare)                                                        \
    "mov " address ", " shadow "\n"                                                                \
    "shr $" MDN_TEXT(MDN_CHUNK_SHIFT) ", " shadow "\n"                                             \
    "cmp $" MDN_TEXT(MDN_CHUNK_COUNT) ", " shadow "\n"                                             \
    "jae 9f\n"                                                                                     \
    "mov " RUNTIME(chunks) ", " spare "\n"                                                         \
    "mov (" spare ", " shadow ", 8), " shadow "\n"                                                 \
    "test " shadow ", " shadow "\n"                                                                \
    "jz 9f\n"                                                                                      \
    "add " address ", " shadow "\n"

#define RETURN_WITH_ORIGIN                                                                         \
    "lea " PLANE "(%rax), %rdx\n"                                                                  \
    "and $-4, %rdx\n"                                                                              \
    "ret\n"

/* A load of bytes that seem unset is for the runtime to judge. */
#define LOAD(bytes, compare)                                                                       \
    BEGIN("__msan_metadata_ptr_for_load_" bytes)                                                   \
    FIND_SHADOW("%rdi", "%rax", "%rdx")                                                            \
    compare " $0, (%rax)\n"                                                                        \
    "jne 9f\n"                                                                                     \
    RETURN_WITH_ORIGIN                                                                             \
    "9: mov $" bytes ", %esi\n"                                                                    \
    "jmp *" RUNTIME(load) "\n"                                                                     \
    MDN_ASM_END("__msan_metadata_ptr_for_load_" bytes)

__asm__(LOAD("1", "cmpb") LOAD("2", "cmpw") LOAD("4", "cmpl") LOAD("8", "cmpq"));

/* Of the other sizes, only that of a vector is common. */
__asm__(
    BEGIN("__msan_metadata_ptr_for_load_n")
    "cmp $16, %rsi\n"
    "jne 9f\n"
    FIND_SHADOW("%rdi", "%rax", "%rdx")
    "mov (%rax), %rdx\n"
    "or 8(%rax), %rdx\n"
    "jnz 9f\n"
    RETURN_WITH_ORIGIN
    "9: jmp *" RUNTIME(load) "\n"
    MDN_ASM_END("__msan_metadata_ptr_for_load_n"));

/* A store leaves its place behind, in case its value turns out to be unset. */
#define STORE(bytes, size_code, note_size)                                                         \
    BEGIN("__msan_metadata_ptr_for_store_" bytes)                                                  \
    "mov " THREAD ", %rcx\n"                                                                       \
    "lea " size_code "(, %rdi, 8), %rax\n"                                                         \
    "mov %rax, " FIELD(LAST_STORE) "(%rcx)\n"                                                      \
    note_size                                                                                      \
    FIND_SHADOW("%rdi", "%rax", "%rdx")                                                            \
    RETURN_WITH_ORIGIN                                                                             \
    "9: jmp *" RUNTIME(store) "\n"                                                                 \
    MDN_ASM_END("__msan_metadata_ptr_for_store_" bytes)

__asm__(STORE("1", "0", "") STORE("2", "1", "") STORE("4", "2", "") STORE("8", "3", ""));
__asm__(STORE("n", MDN_TEXT(MDN_STORE_OF_ANY_SIZE),
              "mov %rsi, " FIELD(LAST_STORE_BYTES) "(%rcx)\n"));

/* A function that a checked one has called takes over its context: this is the fast form of
   mdn_context_enter. Even a naked function calls it, so it changes no register that holds an
   argument. */
__asm__(
    BEGIN("__msan_get_context_state")
    "mov %rcx, -8(%rsp)\n"
    FIND_SHADOW("%rbp", "%r10", "%rax")
    "sub $" PLANE ", %r10\n"
    /* The link must be that of the frame which called. */
    "mov (%r10), %ecx\n"
    "lea (%rbp, %rcx), %rax\n"
    "cmp (%rbp), %rax\n"
    "jne 9f\n"
    "mov 8(%rax), %eax\n"
    "xor 2 * " PLANE "(%r10, %rcx), %eax\n"
    "cmp 4(%r10), %eax\n"
    "jne 9f\n"
    /* The function's own link must be in the same chunk. */
    "lea -8(%rsp), %rax\n"
    "xor %rbp, %rax\n"
    "shr $" MDN_TEXT(MDN_CHUNK_SHIFT) ", %rax\n"
    "jnz 9f\n"
    /* A call through the thunk must have been meant for this function. */
    "mov " THREAD ", %rcx\n"
    "mov 8(%rbp), %r11\n"
    "cmp " FIELD(CALLER) "(%rcx), %r11\n"
    "jne 1f\n"
    "mov (%rsp), %rax\n"
    "sub " FIELD(CALLEE) "(%rcx), %rax\n"
    "cmp $" MDN_TEXT(MDN_MOST_PROLOGUE_BYTES) ", %rax\n"
    "jae 9f\n"
    "mov " FIELD(CALLEE) "(%rcx), %rax\n"
    "cmpl $" MDN_TEXT(MDN_PROLOGUE) ", (%rax)\n"
    "jne 9f\n"
    /* So it handed nothing to plain code. */
    "mov " FIELD(LAST_HANDED) "(%rcx), %eax\n"
    "movq $0, " FIELD(HANDED) "(%rcx, %rax)\n"
    "movq $0, " FIELD(HANDED) "+8(%rcx, %rax)\n"
    "sub $16, %eax\n"
    "and $112, %eax\n"
    "mov %eax, " FIELD(LAST_HANDED) "(%rcx)\n"
    "1: mov (%rsp), %eax\n"
    "mov %eax, 2 * " PLANE "(%r10)\n"
    "xor %eax, %r11d\n"
    "mov 8(%r10), %rax\n"
    "lea 8(%rbp), %rcx\n"
    "sub %rsp, %rcx\n"
    "sub %rcx, %r10\n"
    "mov %ecx, (%r10)\n"
    "mov %r11d, 4(%r10)\n"
    "mov %rax, 8(%r10)\n"
    "mov -8(%rsp), %rcx\n"
    "ret\n"
    "9: mov -8(%rsp), %rcx\n"
    "jmp *" RUNTIME(enter) "\n"
    MDN_ASM_END("__msan_get_context_state"));

/* The compiler sends here every call that is indirect or leaves its file, with the callee in r11.
   So it is the last of our code to run before plain code does. */
__asm__(
    BEGIN("__x86_indirect_thunk_r11")
    "mov %rax, -8(%rsp)\n"
    "mov %r10, -16(%rsp)\n"
    "mov " THREAD ", %r10\n"
    "mov %r11, " FIELD(CALLEE) "(%r10)\n"
    "mov (%rsp), %rax\n"
    "mov %rax, " FIELD(CALLER) "(%r10)\n"
    "mov " FIELD(LAST_HANDED) "(%r10), %eax\n"
    "add $16, %eax\n"
    "and $112, %eax\n"
    "mov %eax, " FIELD(LAST_HANDED) "(%r10)\n"
    "mov %edi, " FIELD(HANDED) "(%r10, %rax)\n"
    "mov %esi, " FIELD(HANDED) "+4(%r10, %rax)\n"
    "mov %edx, " FIELD(HANDED) "+8(%r10, %rax)\n"
    "mov %ecx, " FIELD(HANDED) "+12(%r10, %rax)\n"
    "mov %r11d, %eax\n"
    "shr $4, %eax\n"
    "movzwl %ax, %eax\n"
    "add " RUNTIME(known_callees) ", %rax\n"
    "movzbl (%rax), %eax\n"
    "or " FIELD(PENDING) "(%r10), %rax\n"
    "mov -8(%rsp), %rax\n"
    "mov -16(%rsp), %r10\n"
    "jnz 9f\n"
    "jmp *%r11\n"
    "9: jmp *" RUNTIME(leave) "\n"
    MDN_ASM_END("__x86_indirect_thunk_r11"));

/* clang-format on */

#include "os/requests.h"

#if defined(__x86_64__)

#include <cpuid.h>
#include <string.h>

#include "os/page.h"
#include "os/syscall.h"

/* Four rotations of rdi, and xchg rbx,rbx. rax points to the words, and rdx has the answer. */
static const uint8_t request[] = {0x48, 0xc1, 0xc7, 0x03, 0x48, 0xc1, 0xc7, 0x0d, 0x48, 0xc1,
                                  0xc7, 0x3d, 0x48, 0xc1, 0xc7, 0x33, 0x48, 0x87, 0xdb};

/* lea -128(%rsp),%rsp, past the red zone; push %rdx; mov $ENTRY,%rdx; call *%rdx; nop. */
static const uint8_t call[sizeof request] = {0x48, 0x8d, 0x64,        0x24, 0x80, 0x52,
                                             0x48, 0xba, [16] = 0xff, 0xd2, 0x90};
enum { ENTRY_OFFSET = 8, RED_ZONE_BYTES = 128 };

static mdn_request_listener *hear;

/* What the entry has pushed, lowest first. */
struct frame {
    uintptr_t fp, return_address, answer;
};

void mdn_request_entry(void);
void mdn_request_made(const uintptr_t *words, const struct frame *frame);

__attribute__((used)) MDN_HIDDEN void mdn_request_made(const uintptr_t *words,
                                                       const struct frame *frame)
{
    hear(words, &(struct mdn_origin){frame->return_address, (uintptr_t)(frame + 1) + RED_ZONE_BYTES,
                                     frame->fp, 0});
}

/* A request changes only the flags, so this keeps every register that a call may change. The vector
   state up to AVX-512's takes 2,688 bytes, and xrstor wants its header at 512 to have been zeroed.
 */
__asm__(".pushsection .text\n"
        ".globl mdn_request_entry\n"
        ".hidden mdn_request_entry\n"
        "mdn_request_entry:\n"
        "    endbr64\n"
        "    push %rbp\n"
        "    mov %rsp, %rbp\n"
        "    .irp name, rax, rcx, rsi, rdi, r8, r9, r10, r11\n"
        "    push %\\name\n"
        "    .endr\n"
        "    sub $2688, %rsp\n"
        "    and $-64, %rsp\n"
        "    .irp offset, 512, 520, 528, 536, 544, 552, 560, 568\n"
        "    movq $0, \\offset(%rsp)\n"
        "    .endr\n"
        "    mov %rax, %rdi\n"
        "    mov %rbp, %rsi\n"
        "    mov $0xe7, %eax\n"
        "    xor %edx, %edx\n"
        "    xsave64 (%rsp)\n"
        "    call mdn_request_made\n"
        "    mov $0xe7, %eax\n"
        "    xor %edx, %edx\n"
        "    xrstor64 (%rsp)\n"
        "    lea -64(%rbp), %rsp\n"
        "    .irp name, r11, r10, r9, r8, rdi, rsi, rcx, rax, rbp\n"
        "    pop %\\name\n"
        "    .endr\n"
        "    mov 8(%rsp), %rdx\n"
        "    ret $136\n"
        ".popsection");

static bool has_xsave(void)
{
    unsigned a, b, c, d;
    return __get_cpuid(1, &a, &b, &c, &d) && c & bit_OSXSAVE;
}

static uint8_t *find_request(uintptr_t start, uintptr_t end)
{
    return memmem((const void *)start, end - start, request, sizeof request);
}

void mdn_os_listen_for_requests(struct mdn_range code, mdn_request_listener *listener)
{
    uintptr_t pages = mdn_align_down(code.start, mdn_os_page_bytes());
    uintptr_t entry = (uintptr_t)mdn_request_entry;
    uint8_t *at = find_request(code.start, code.end);
    /* A policy that forbids making written code executable again refuses this too. */
    if (!at || !has_xsave() ||
        MDN_SYSCALL(mprotect_exec, pages, code.end - pages, MDN_WRITABLE | PROT_EXEC) != 0)
        return;
    hear = listener;
    for (; at; at = find_request((uintptr_t)at + sizeof call, code.end)) {
        memcpy(at, call, sizeof call);
        memcpy(at + ENTRY_OFFSET, &entry, sizeof entry);
    }
    MDN_SYSCALL(mprotect_exec, pages, code.end - pages, PROT_READ | PROT_EXEC);
}

#else

void mdn_os_listen_for_requests(struct mdn_range code, mdn_request_listener *listener)
{
    (void)code, (void)listener;
}

#endif

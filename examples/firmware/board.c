#include "board.h"

#include <stdint.h>
#include <stdlib.h>
#ifdef __PICOLIBC__
#include <picotls.h>
#endif

enum { SYS_WRITE0 = 0x04, SYS_EXIT = 0x18, APPLICATION_EXIT = 0x20026, RUN_TIME_ERROR = 0x20023 };

extern char board_stack_top[], board_tls[];
int main(void);
void board_reset(void);

/* The host finds the two in r0 and r1, where a call has put them. */
__attribute__((naked, noinline)) static void call_host(uintptr_t operation, uintptr_t argument)
{
    __asm__ volatile("bkpt 0xab; bx lr");
}

void board_print(const char *text)
{
    call_host(SYS_WRITE0, (uintptr_t)text);
}

void board_exit(int status)
{
    for (;;)
        call_host(SYS_EXIT, status ? RUN_TIME_ERROR : APPLICATION_EXIT);
}

void board_reset(void)
{
#ifdef __PICOLIBC__
    _set_tls(board_tls);
#endif
    board_exit(main());
}

static void hard_fault(void)
{
    board_print("hard fault\n");
    board_exit(1);
}

static const struct {
    char *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {board_stack_top, board_reset, hard_fault,
                                                        hard_fault};

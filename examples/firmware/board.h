/* The little that the emulated board needs. It talks to the host by Arm's semihosting. */
#ifndef BOARD_H
#define BOARD_H

void board_print(const char *text);

/* Ends the emulator, with a status of 0 or 1. */
_Noreturn void board_exit(int status);

#endif

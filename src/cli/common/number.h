/* Numbers as people write them. Each function is false if the text is no such number. */
#ifndef MDN_CLI_COMMON_NUMBER_H
#define MDN_CLI_COMMON_NUMBER_H

#include <stdbool.h>
#include <stdint.h>

/* In radix 16 it may begin with "0x". One that does not fit sets errno to ERANGE, and gives
   UINT64_MAX. */
bool mdn_parse_whole(const char *text, int radix, uint64_t *number);

/* Not negative. */
bool mdn_parse_decimal(const char *text, double *number);

/* As "4096", "512K", "1.5GB" or "2MiB", in any case. All units are powers of 1024. */
bool mdn_parse_size(const char *text, uint64_t *bytes);

#endif

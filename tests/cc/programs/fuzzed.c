/* Only a fuzzer that is told of comparisons finds the word. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
    volatile char text[8];
    if (bytes > 8 && memcmp(data, "overflow", 8) == 0)
        text[bytes > 8 ? 8 : 0] = 0;
    if (bytes == 5 && memcmp(data, "crash", 5) == 0 && getenv("MORE"))
        *(volatile char *)bytes = 0;
    if (bytes == 5 && memcmp(data, "leaks", 5) == 0 && getenv("MORE"))
        text[0] = !malloc(77);
    return 0;
}

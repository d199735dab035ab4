/* use-after-return: a local ends with its function. Return a block from malloc. */
#include <stdio.h>

static char *greet(const char *name)
{
    char text[32], *result = text;
    snprintf(text, sizeof text, "Hello, %s", name);
    return result;
}

int main(void)
{
    puts(greet("world")); /* here */
    return 0;
}

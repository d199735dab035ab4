/* uninitialized: malloc does not set its block to zero, as calloc does. */
#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    int *sums = malloc(4 * sizeof *sums);
    for (int i = 0; i < 8; i++)
        sums[i % 4] += i;
    if (sums[0] > 3) /* here */
        puts("more than 3");
    free(sums);
    return 0;
}

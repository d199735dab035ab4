/* bad-pointer: the copy overruns a local array, and the return address beyond it. */
#include <string.h>

static __attribute__((noinline)) int initial(const char *name)
{
    char copy[8];
    strcpy(copy, name);
    return copy[0]; /* here, says Clang */
} /* here, says GCC */

int main(void)
{
    return initial("a name that is far longer than eight bytes") != 'a';
}

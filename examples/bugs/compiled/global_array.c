/* overflow: the letter was not checked, and is not one of the 26. */
int counts[26];

int main(void)
{
    for (const char *letter = "a{b}"; *letter; letter++)
        counts[*letter - 'a']++; /* here */
    return 0;
}

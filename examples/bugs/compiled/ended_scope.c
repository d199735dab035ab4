/* use-after-scope: a local ends at its closing brace. */
int main(int argc, char **argv)
{
    int *limit = &argc;
    if (!argv[1]) {
        int usual = 0;
        limit = &usual;
    }
    return *limit; /* here */
}

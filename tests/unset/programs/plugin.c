int forgetful(void)
{
    int forgotten;
    __asm__ volatile("" : : "r"(&forgotten) : "memory");
    return forgotten;
}

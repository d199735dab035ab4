/* Thread-locals that are large enough to rouse a helper as they are allocated or freed. */
static __thread char locals[20 << 20];

void *touch_locals(void *unused)
{
    locals[0] = 1;
    return locals;
}

#include "os/sleepers.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "os/file.h"
#include "os/interrupt.h"
#include "os/memory.h"
#include "os/probe.h"
#include "os/syscall.h"
#include "os/thread.h"

enum { MOST_SLEEPERS = 16384, CALL_ARGUMENTS = 6, EPOLL_PWAIT2 = 441 };

struct sleeper {
    int thread_id;
    struct mdn_sleeping_call call;
};

/* It never moves, since a handler may be late. */
static struct sleeper *sleepers;
static size_t sleeper_count;

static bool can_repeat(uint64_t call)
{
    static const uint16_t calls[] = {
#ifdef SYS_pause
        SYS_pause,       SYS_poll,     SYS_select,       SYS_epoll_wait,
#endif
        SYS_nanosleep,   SYS_ppoll,    SYS_pselect6,     SYS_clock_nanosleep, SYS_rt_sigsuspend,
        SYS_epoll_pwait, SYS_futex,    SYS_semop,        SYS_semtimedop,      SYS_rt_sigtimedwait,
        SYS_msgrcv,      SYS_accept,   SYS_accept4,      SYS_recvfrom,        SYS_recvmsg,
        SYS_read,        SYS_recvmmsg, SYS_io_getevents, EPOLL_PWAIT2};
    for (size_t i = 0; i < MDN_COUNT(calls); i++)
        if (calls[i] == call)
            return true;
    return false;
}

#ifdef __x86_64__
/* If the code before this address is "mov $NUMBER, %eax; syscall", as it mostly is. */
static uint64_t number_in_code(uintptr_t pc)
{
    uint8_t code[7];
    if (mdn_os_readable_up(pc - sizeof code, pc) != pc)
        return UINT64_MAX;
    memcpy(code, (const void *)(pc - sizeof code), sizeof code);
    bool matches = code[0] == 0xb8 && memcmp(&code[3], "\0\0\x0f\x05", 4) == 0;
    return matches ? code[1] + 256U * code[2] : UINT64_MAX;
}
#endif

/* Undoes a system call that has just failed with EINTR, as the kernel does to restart one. */
static void rewind_call(mcontext_t *saved, struct mdn_sleeping_call call)
{
#ifdef __x86_64__
    greg_t *registers = saved->gregs;
    if (registers[REG_RAX] != -EINTR)
        return;
    if (!can_repeat(call.number) || (uint64_t)registers[REG_RIP] != call.pc ||
        (uint64_t)registers[REG_RSP] != call.sp ||
        (uint64_t)registers[REG_RDI] != call.first_argument)
        call.number = number_in_code((uintptr_t)registers[REG_RIP]);
    if (can_repeat(call.number)) {
        registers[REG_RAX] = (greg_t)call.number;
        registers[REG_RIP] -= 2;
    }
#else
    if ((int64_t)saved->regs[0] == -EINTR && saved->pc == call.pc && saved->sp == call.sp &&
        saved->regs[8] == call.number && can_repeat(call.number)) {
        saved->regs[0] = call.first_argument;
        saved->pc -= 4;
    }
#endif
}

/* One that came meanwhile is about to be handled, and would have ended the sleep. */
static bool has_signal_waiting(const ucontext_t *context)
{
    uint64_t pending = 0;
    MDN_SYSCALL(rt_sigpending, &pending, sizeof pending);
    return pending & ~*(const uint64_t *)&context->uc_sigmask &
           ~(UINT64_C(1) << (MDN_INTERRUPT_SIGNAL - 1));
}

void mdn_os_sleep_again(void *context, struct mdn_sleeping_call call)
{
    if (!has_signal_waiting(context))
        rewind_call(&((ucontext_t *)context)->uc_mcontext, call);
}

static void sleep_again(void *context)
{
    int self = mdn_os_thread_id();
    for (size_t i = mdn_load_acquire(&sleeper_count); i-- > 0;) {
        if (mdn_load(&sleepers[i].thread_id) != self)
            continue;
        mdn_store(&sleepers[i].thread_id, 0);
        mdn_os_sleep_again(context, sleepers[i].call);
    }
}

static uint64_t next_hexadecimal(char **line)
{
    const char *field = mdn_next_field(line, ' ');
    return field[0] == '0' && field[1] == 'x' ? mdn_leading_number(field + 2, 16, 0) : 0;
}

/* "NUMBER ARGUMENT... SP PC", says proc(5); or "running", or -1 for the number. */
static void parse_call(char *line, void *data)
{
    struct mdn_sleeping_call *call = data;
    call->number = mdn_leading_number(mdn_next_field(&line, ' '), 10, UINT64_MAX);
    call->first_argument = next_hexadecimal(&line);
    for (int i = 1; i < CALL_ARGUMENTS; i++)
        next_hexadecimal(&line);
    call->sp = next_hexadecimal(&line);
    call->pc = next_hexadecimal(&line);
}

static struct mdn_sleeping_call read_call(const char *process, int thread_id)
{
    struct mdn_sleeping_call call = MDN_NO_SLEEPING_CALL;
    char path[64];
    snprintf(path, sizeof path, "/proc/%s/task/%d/syscall", process, thread_id);
    mdn_os_each_line(path, parse_call, &call);
    return call;
}

struct mdn_sleeping_call mdn_os_sleeping_call_of(int process_id, int thread_id)
{
    char process[16];
    snprintf(process, sizeof process, "%d", process_id);
    return read_call(process, thread_id);
}

/* Even one that is running, since it may be asleep by the time that the signal comes. */
static void note_thread(int thread_id, void *unused)
{
    (void)unused;
    struct sleeper sleeper = {thread_id, read_call("self", thread_id)};
    if (sleeper_count < MOST_SLEEPERS) {
        sleepers[sleeper_count] = sleeper;
        mdn_store_release(&sleeper_count, sleeper_count + 1);
    }
}

void mdn_os_note_sleepers(void)
{
    if (!sleepers && !(sleepers = mdn_os_map(MOST_SLEEPERS * sizeof *sleepers)))
        return;
    mdn_store(&sleeper_count, 0);
    mdn_store(&mdn_os_after_interrupt, sleep_again);
    mdn_os_each_numbered_entry("/proc/self/task", note_thread, NULL);
}

size_t mdn_os_count_tasks(void)
{
    struct stat folder = {0};
    MDN_SYSCALL(newfstatat, AT_FDCWD, "/proc/self/task", &folder, 0);
    return mdn_excess(folder.st_nlink, 2);
}

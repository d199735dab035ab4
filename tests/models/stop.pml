/* Stopping the world: src/world/stop.c, asking.c, answer.c and threads.c.

   One thread stops the world STOPS times. Of the THREADS others, FIRST_THREADS run from the start,
   and thread 0 does ACTIONS things of its choice. Each moves pointers, may start the next, and ends.
   A thread's signal handler is a process of its own, which can cut
   in between any two steps. Memory is sequentially consistent.

   A wait with a timeout is modelled as a wait for something to find, so every run is finite, and a
   thread that would wait for ever shows as an invalid end state. Here one call wakes every stopped
   thread; parking.pml has how that is really done. */

#define EACH(t) for (t : 0 .. THREADS - 1)

mtype = { NO_RECORD, RUNNING, ASKED, STOPPED, BLOCKING, UNBORN, ALIVE, GONE };

/* The kernel's and libc's. Newer threads have higher numbers, and come first in the list. */
mtype life[THREADS] = UNBORN;
bool listed[THREADS], masked[THREADS], in_handler[THREADS], asleep[THREADS];
byte pending[THREADS];

/* Midden's. */
mtype state[THREADS] = NO_RECORD;
bool attached[THREADS], silent[THREADS], held[THREADS], unstoppable[THREADS], postponed[THREADS];
bool world_lock, page_lock;
byte unanswered, resumes;

/* For the assertions alone. */
bool marking, place_is_current[THREADS], has_pointers[THREADS], refilling[THREADS];

#define acquire(lock) atomic { !lock -> lock = true }
#define blocks_signal(t) (masked[t] || in_handler[t])

inline wait_for_resumes(t, seen) {
    atomic { asleep[t] = resumes == seen; seen = 0 }
    !asleep[t]
}

/* The threads. */

proctype on_interrupt(byte me) {
    byte seen;
end_idle:
    atomic { pending[me] && !masked[me] && life[me] == ALIVE -> pending[me]--; in_handler[me] = true }
    if
    :: state[me] == NO_RECORD
    :: else ->
        silent[me] = false;
        if
#ifndef IGNORE_UNSTOPPABLE
        :: unstoppable[me] -> postponed[me] = true
        :: !unstoppable[me] && state[me] == ASKED ->
#else
        :: state[me] == ASKED ->
#endif
            place_is_current[me] = true;
            if
            :: atomic { state[me] == ASKED -> state[me] = STOPPED }
                unanswered--;
                do
#ifndef READ_RESUMES_LATE
                :: seen = resumes;
                    if
                    :: atomic { state[me] != STOPPED -> seen = 0; break }
                    :: else -> wait_for_resumes(me, seen)
                    fi
#else
                :: state[me] != STOPPED -> break
                :: else -> seen = resumes; wait_for_resumes(me, seen)
#endif
                od
            :: else
            fi
        :: else
        fi
    fi;
    atomic { in_handler[me] = false; goto end_idle }
}

/* The same in two steps, for the threads that are there only to complicate the stopper's task. */
proctype on_interrupt_in_brief(byte me) {
end_idle:
    do
    :: atomic {
            !in_handler[me] && pending[me] && !masked[me] && life[me] == ALIVE ->
            pending[me]--;
            silent[me] = false;
            if
            :: state[me] == ASKED ->
                place_is_current[me] = true; state[me] = STOPPED; unanswered--; in_handler[me] = true
            :: else
            fi
        }
    :: atomic { in_handler[me] && state[me] != STOPPED -> in_handler[me] = false }
    od
}

/* Also the fast path of allocation, in which a thread may be stopped anywhere. */
inline move_pointers() {
    atomic { assert(!marking); has_pointers[me] = true; place_is_current[me] = false }
}

inline attach() {
    if
    :: !attached[me] ->
        acquire(world_lock);
        state[me] = NO_RECORD;
        atomic { state[me] = RUNNING; attached[me] = true; silent[me] = false; world_lock = false }
    :: attached[me]
    fi
}

inline refill_and_end_unstoppable() {
    atomic { move_pointers(); refilling[me] = true }
    refilling[me] = false;
    unstoppable[me] = false;
    if
#ifndef FORGET_POSTPONED
    :: postponed[me] ->
        postponed[me] = false;
        pending[me]++;
        !pending[me] /* the kernel delivers it before the call returns */
#endif
    :: else
    fi
}

inline set_state(to) {
    do
    :: atomic { held[me] -> seen = resumes; world_lock = false }
        wait_for_resumes(me, seen);
        acquire(world_lock)
    :: else -> break
    od;
    atomic { state[me] = to; world_lock = false }
}

inline call_blocking() {
    attach();
    acquire(world_lock);
    place_is_current[me] = true;
    set_state(BLOCKING);
#ifndef UNBLOCK_WITHOUT_LOCK
    acquire(world_lock);
    set_state(RUNNING);
#else
    state[me] = RUNNING;
#endif
    move_pointers()
}

inline pthread_create(child) {
    atomic { listed[child] = true; masked[me] = true }
    atomic { masked[child] = true; life[child] = ALIVE }
    masked[me] = false
}

proctype thread(byte me) provided (!in_handler[me]) {
    byte left = (me == 0 -> ACTIONS : 0), seen;
end_unborn:
    atomic { life[me] == ALIVE -> masked[me] = false; move_pointers() }
    do
    :: atomic { left -> left-- }
        if
        :: attach(); unstoppable[me] = true; refill_and_end_unstoppable()
        :: attach(); acquire(world_lock); unstoppable[me] = true; world_lock = false;
            refill_and_end_unstoppable()
        :: acquire(page_lock); page_lock = false
        :: masked[me] = true; move_pointers(); masked[me] = false
        :: call_blocking()
        fi
    :: atomic { attached[me] -> left = 0; attached[me] = false } /* mdn_thread_detach */
        acquire(world_lock);
        atomic { state[me] = NO_RECORD; world_lock = false }
        move_pointers() /* in a later key destructor */
    :: me + 1 >= FIRST_THREADS && me + 1 < THREADS && !listed[me + 1] && life[me + 1] == UNBORN ->
        pthread_create(me + 1)
    :: atomic {
            !attached[me] ->
            left = 0; masked[me] = true; has_pointers[me] = false; place_is_current[me] = false;
            break
        }
    od;
    if
    :: listed[me] = false /* nobody will join it */
    :: true
    fi;
    atomic { life[me] = GONE; pending[me] = 0; masked[me] = false }
}

/* The stopper. */

/* Only the stopper reads the count, so its own changes to it need no step of their own. */
inline withdraw(t, done) {
    atomic {
        done = state[t] == ASKED;
        if
        :: done -> state[t] = RUNNING; unanswered--
        :: else
        fi
    }
}

inline ask(t) {
    if
    :: silent[t] && life[t] == ALIVE && blocks_signal(t) -> ok = !silent[t]
    :: else
    fi;
    if
    :: ok ->
        atomic { unanswered++; state[t] = ASKED }
        if
        :: atomic { life[t] == ALIVE -> pending[t]++ }
        :: else -> atomic { withdraw(t, done); state[t] = (done -> NO_RECORD : state[t]); done = false }
        fi
    :: else
    fi
}

/* It may look at any moment, so its patience may run out for any thread that blocks the signal. */
inline check_unanswered(u) {
    if
    :: atomic { ok && state[u] == ASKED && life[u] == GONE -> state[u] = NO_RECORD; unanswered-- }
    :: ok && state[u] == ASKED && life[u] == ALIVE && blocks_signal(u) ->
        silent[u] = true;
        withdraw(u, done);
        if
        :: atomic { done -> ok = false; done = false }
        :: else -> silent[u] = false
        fi
    fi
}

inline await_answers() {
    do
    :: !ok || !unanswered -> break
    :: check_unanswered(0)
    :: check_unanswered(1 % THREADS)
    :: check_unanswered(2 % THREADS)
    od
}

inline stop_known_threads() {
    acquire(page_lock);
    do
    :: atomic { t == THREADS -> t = 0; break }
    :: t < THREADS && ok && state[t] == RUNNING -> ask(t); t++
    :: atomic { t < THREADS && !(ok && state[t] == RUNNING) -> t++ }
    od;
    await_answers();
    page_lock = false
}

inline find_head(head) {
    atomic {
        head = 0;
        EACH(t) { head = (listed[t] -> t + 1 : head) }
        t = 0
    }
}

/* A listed thread has no id before the kernel has started it, nor after it has ended. */
#define NO_ID 1
#define HAS_ID 2

inline list_threads() {
    find_head(first);
    t = THREADS;
    do
    :: atomic {
            t -> t--;
            listing[t] = (t >= first || !listed[t] -> 0 : (life[t] == ALIVE -> HAS_ID : NO_ID))
        }
    :: else -> break
    od;
    find_head(last);
    atomic { again = first != last; first = 0; last = 0 }
}

inline add_unknown_threads() {
    do
    :: atomic { t == THREADS -> t = 0; break }
    :: atomic {
            t < THREADS ->
            if
            :: listing[t] == HAS_ID && state[t] == NO_RECORD && life[t] == ALIVE ->
                state[t] = RUNNING; silent[t] = false; again = true; absent = absent * 4
            :: else -> absent = absent * 4 + (state[t] == NO_RECORD -> listing[t] : 0)
            fi;
            listing[t] = 0;
            t++
        }
    od;
#if defined(TRUST_NO_LISTING)
    again = again || absent;
#elif !defined(TRUST_ONE_LISTING)
    again = again || (absent && absent != absent_before);
#endif
    atomic { absent_before = absent; absent = 0 }
}

inline wake_stopped() {
    resumes++;
    atomic { EACH(t) { asleep[t] = false } t = 0 }
}

inline resume() {
    do
    :: atomic { t == THREADS -> t = 0; break }
    :: atomic { t < THREADS && state[t] == ASKED -> state[t] = RUNNING; unanswered--; t++ }
    :: atomic {
            t < THREADS && state[t] != ASKED ->
            if
            :: state[t] == STOPPED && !held[t] -> state[t] = RUNNING; again = true
            :: else
            fi;
            t++
        }
    od;
    if
    :: again -> again = false; wake_stopped()
    :: else
    fi
}

inline mark() {
    atomic {
        marking = true;
        assert(!page_lock);
        EACH(t) { assert(!refilling[t] && (!has_pointers[t] || place_is_current[t])) }
        t = 0
    }
    marking = false
}

proctype stopper() {
    byte stops, t, first, last, listing[THREADS], absent, absent_before;
    bool ok, done, again;
    for (stops : 1 .. STOPS) {
        atomic { acquire(world_lock); ok = true; again = true }
        do
        :: ok && again ->
            stop_known_threads();
            if
            :: ok -> list_threads(); add_unknown_threads()
            :: else
            fi
        :: else -> break
        od;
        atomic { again = false; absent_before = 0 }
        if
        :: ok -> mark()
        :: else
        fi;
        if
        :: ok && stops < STOPS && state[0] != NO_RECORD -> held[0] = true
        :: stops == STOPS && held[0] -> /* mdn_world_let_go */
            held[0] = false;
            state[0] = (state[0] == STOPPED -> RUNNING : state[0]);
            wake_stopped()
        :: stops < STOPS || !held[0]
        fi;
        resume();
        atomic { world_lock = false; ok = false }
    }
}

init {
    byte t;
    atomic {
        EACH(t) {
            listed[t] = t < FIRST_THREADS;
            life[t] = (listed[t] -> ALIVE : UNBORN);
            run thread(t);
            if
            :: t == 0 && ACTIONS -> run on_interrupt(t)
            :: else -> run on_interrupt_in_brief(t)
            fi
        }
        run stopper()
    }
}

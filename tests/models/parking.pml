/* Parking and the relay: src/world/asking.c, answer.c and relay.h.

   One thread stops THREADS others STOPS times. Each time, a thread may be found idle and park, and
   its wait may end at any moment. It passes the signal and the wake-up on to the next thread, if it
   can claim them. stop.pml has threads that start, end, block and are held. Memory is sequentially
   consistent. A thread that is never woken shows as an invalid end state. */

#define EACH(t) for (t : 0 .. THREADS - 1)

mtype = { RUNNING, ASKED, STOPPED, PARKED };

mtype state[THREADS] = RUNNING;
bool parks[THREADS], unsent[THREADS + 1], unwoken[THREADS + 1];
byte unanswered;

/* The kernel's. */
byte signals[THREADS];
bool asleep[THREADS];

/* For the assertion alone. */
bool in_handler[THREADS];

inline summon(u) {
    if
    :: atomic { unsent[u] -> unsent[u] = false }
        signals[u]++
    :: else
    fi
}

inline wake(u) {
    if
    :: atomic { unwoken[u] -> unwoken[u] = false }
        asleep[u] = false
    :: else
    fi
}

inline await_resume() {
    do
#ifndef LEAVE_IN_TWO_STEPS
    :: atomic { state[me] == PARKED -> state[me] = RUNNING; break }
#else
    :: state[me] == PARKED -> state[me] = RUNNING; break
#endif
    :: state[me] == STOPPED ->
        asleep[me] = state[me] == STOPPED;
        !asleep[me]
    :: else -> break
    od
}

proctype thread(byte me) {
end_running:
    atomic { signals[me] -> signals[me]--; in_handler[me] = true }
    if
    :: state[me] == ASKED ->
        if
        :: parks[me] = true
        :: parks[me] = false
        fi;
        state[me] = STOPPED;
        summon(me + 1);
        unanswered--;
        parks[me] = false; /* its wait is over, now or at any later moment */
        await_resume();
        unwoken[me] = false;
        wake(me + 1)
    :: else
    fi;
    atomic { in_handler[me] = false; goto end_running }
}

inline resume(u) {
    did_park = parks[u];
    state[u] = (did_park -> PARKED : RUNNING);
    if
#ifndef READ_PARKS_ONCE
    :: !did_park || !parks[u] -> unwoken[u] = true
#else
    :: !did_park -> unwoken[u] = true
#endif
    :: else
    fi;
    did_park = false
}

init {
    byte t, stops;
    bool did_park;
    atomic { EACH(t) { run thread(t) } }
    for (stops : 1 .. STOPS) {
        EACH(t) {
            state[t] = (state[t] == PARKED -> STOPPED : state[t]);
            if
            :: state[t] == RUNNING ->
                atomic { unanswered++; state[t] = ASKED }
                unsent[t] = true
            :: else
            fi
        }
        EACH(t) { summon(t) }
        !unanswered;
        atomic { EACH(t) { assert(in_handler[t] && state[t] == STOPPED) } }
        EACH(t) { resume(t) }
        EACH(t) { wake(t) }
    }
}

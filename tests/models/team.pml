/* Sharing the work of marking, and knowing when it is done: src/mark/team.c. The inlines have the
   names of the functions.

   Marker 0 leads DRAINS drains, in which CELLS cells are found in all. A helper may give up whenever
   it sleeps, and need never do so. Memory is sequentially consistent. The leader must not return
   while any work is left, nor wait for ever. */

byte depth[MARKERS], pooled, busy, news, sleepers, unfound = CELLS;
bool lock, asleep[MARKERS], draining;
byte m;

#define acquire() atomic { !lock -> lock = true }

inline announce() {
    news++;
    if
    :: sleepers -> atomic { for (m : 0 .. MARKERS - 1) { asleep[m] = false } m = 0 }
    :: else
    fi
}

/* Any one sleeper stands for the few that are woken. */
inline wake_some() {
    news++;
    atomic { select(m : 0 .. MARKERS - 1); asleep[m] = false; m = 0 }
}

inline poll() {
    if
    :: busy < MOST_BUSY ->
        if
        :: atomic { !pooled && depth[me] >= 2 && !lock -> lock = true }
            atomic { pooled = depth[me] / 2; depth[me] = depth[me] - pooled; lock = false }
            wake_some()
        :: else
        fi
    :: else
    fi
}

inline scan_until_empty() {
    do
    :: atomic { depth[me] && unfound -> assert(draining); unfound--; depth[me]++ }
    :: atomic { depth[me] -> assert(draining); depth[me]-- }
        if
        :: has_polled = true; poll()
        :: skip
        fi
    :: else -> break
    od
}

inline work() {
    do
    :: atomic {
            pooled && busy < MOST_BUSY ->
            depth[me] = (pooled + MOST_BUSY - busy - 1) / (MOST_BUSY - busy);
            pooled = pooled - depth[me]
        }
        atomic { busy++; lock = false }
        scan_until_empty();
        atomic { acquire(); busy-- }
    :: else -> break
    od
}

inline fall_asleep() {
    sleepers++;
    atomic { asleep[me] = news == seen; seen = 0 }
}

active proctype leader() {
    byte me = 0, seen, drains;
    bool has_polled;
    for (drains : 1 .. DRAINS) {
        atomic { draining = true; depth[me] = 1; has_polled = false; busy = 1 }
        scan_until_empty();
        if
        :: has_polled ->
            atomic { acquire(); busy-- }
#ifndef LEAVE_POOL_TO_HELPERS
            work();
#endif
            do
            :: busy ->
#ifndef READ_NEWS_LATE
                seen = news; lock = false;
#else
                lock = false; seen = news;
#endif
                fall_asleep();
                atomic { !asleep[me] -> sleepers-- }
                acquire();
                work()
            :: else -> break
            od;
            lock = false
        :: else
        fi;
        atomic {
            draining = false;
            assert(!pooled);
            for (m : 0 .. MARKERS - 1) { assert(!depth[m]) }
            m = 0
        }
    }
}

active [MARKERS - 1] proctype helper() {
    byte me = _pid, seen;
    bool had_work, has_polled = true;
    do
    :: seen = news;
        if
        :: pooled ->
            atomic { acquire(); had_work = pooled && busy < MOST_BUSY }
            work();
            if
            :: had_work && !busy -> announce()
            :: else
            fi;
            atomic { had_work = false; seen = news; lock = false }
        :: else
        fi;
        fall_asleep();
        if
        :: skip;
end_asleep: atomic { !asleep[me] -> sleepers-- }
        :: atomic { asleep[me] -> asleep[me] = false; sleepers--; break }
        fi
    od
}

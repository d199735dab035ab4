/* Sharing the work of marking, and knowing when it is done: src/mark/team.c. The inlines have the
   names of the functions.

   Marker 0 leads DRAINS drains, in which CELLS cells are found in all. A helper may give up whenever
   it sleeps, and need never do so. Memory is sequentially consistent. The leader must not return
   while any work is left, nor wait for ever. */

#define MARKERS 3

byte depth[MARKERS], pool[MARKERS], busy, news, unfound = CELLS;
bool lock[MARKERS], asleep[MARKERS], is_sleeper[MARKERS], draining;
byte m;

#define acquire(place) atomic { !lock[place] -> lock[place] = true }
#define is_stocked(place) (pool[place] > 0)

inline announce_end() {
    news++;
    if
    :: is_sleeper[0] -> atomic { for (m : 0 .. MARKERS - 1) { asleep[m] = false } m = 0 }
    :: else
    fi
}

/* Any one sleeper stands for the few that are woken. */
inline announce_work() {
    news++;
    atomic { select(m : 0 .. MARKERS - 1); asleep[m] = false; m = 0 }
}

inline poll() {
    if
    :: atomic {
            busy < MOST_BUSY && !is_stocked(me) && depth[me] >= 2 && !lock[me] ->
            pool[me] = depth[me] / 2;
            depth[me] = depth[me] - pool[me]
        }
        announce_work()
    :: skip
    fi
}

inline scan_until_empty() {
    do
    :: atomic { depth[me] && unfound -> assert(draining); unfound--; depth[me]++ }
    :: atomic { depth[me] -> assert(draining); depth[me]-- } poll()
    :: else -> break
    od
}

inline take_share() {
    atomic { depth[me] = (pool[victim] + 1) / 2; pool[victim] = pool[victim] - depth[me] }
}

/* It leaves work on the stack if it finds any. */
inline steal() {
    do
    :: atomic {
            (is_stocked(0) || is_stocked(1) || is_stocked(2)) && busy < MOST_BUSY && !depth[me] ->
            if
            :: is_stocked(0) -> victim = 0
            :: is_stocked(1) -> victim = 1
            :: is_stocked(2) -> victim = 2
            fi
        }
        acquire(victim);
        if
#ifndef BECOME_BUSY_LATE
        :: atomic { pool[victim] && busy < MOST_BUSY -> busy++ } take_share()
#else
        :: pool[victim] && busy < MOST_BUSY -> take_share(); busy++
#endif
        :: else
        fi;
        atomic { lock[victim] = false; victim = 0 }
    :: else -> break
    od
}

inline work_then_rest() {
    scan_until_empty();
#ifndef LEAVE_POOL_TO_THIEVES
    do
    :: is_stocked(me) ->
        atomic { !lock[me] -> depth[me] = pool[me]; pool[me] = 0 }
        scan_until_empty()
    :: else -> break
    od;
#endif
    atomic { busy--; is_over = !busy }
}

inline fall_asleep() {
    is_sleeper[me] = true;
    atomic { asleep[me] = news == seen; seen = 0 }
}

active proctype leader() {
    byte me = 0, seen, victim, drains;
    bool is_over;
    for (drains : 1 .. DRAINS) {
        atomic { draining = true; depth[me] = 1; busy = 1 }
        work_then_rest();
        do
        :: !is_over ->
            seen = news;
            steal();
            if
            :: depth[me] -> seen = 0; work_then_rest()
            :: atomic { !depth[me] && !busy -> is_over = true; seen = 0 }
            :: else ->
#ifdef READ_NEWS_LATE
                seen = news;
#endif
                fall_asleep();
                atomic { !asleep[me] -> is_sleeper[me] = false }
            fi
        :: else -> break
        od;
        atomic {
            draining = false;
            for (m : 0 .. MARKERS - 1) { assert(!depth[m] && !pool[m]) }
            m = 0
        }
    }
}

active [MARKERS - 1] proctype helper() {
    byte me = _pid, seen, victim;
    bool is_over;
    do
    :: seen = news;
        do
        :: steal();
            if
            :: depth[me] -> work_then_rest()
            :: else -> break
            fi;
            if
            :: atomic { is_over -> is_over = false } announce_end()
            :: else
            fi
        od;
        atomic { asleep[me] = news == seen; seen = 0 }
        if
        :: skip;
end_asleep: !asleep[me]
        :: atomic { asleep[me] -> asleep[me] = false; break }
        fi
    od
}

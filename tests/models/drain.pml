/* Draining a bin while its owner uses it: mdn_cache_close in src/malloc/cache.c, against
   mdn_bin_take and mdn_bin_put. ThreadSanitizer cannot judge this, since its order comes from
   membarrier.

   Each thread's stores wait in a buffer, as on x86-64, until they drain by themselves or a barrier
   forces them. No cell may end up both with the program and back in its span. */

#define ROOM 5

mtype = { IN_BIN, IN_USE, RETURNED };

mtype cells[ROOM] = IN_BIN;
byte entries[ROOM], top = ROOM - 1, floor;
chan top_stores = [ACTIONS] of { byte };
chan floor_stores = [2] of { byte };

active proctype memory() {
end:
    do
    :: top_stores ? top
    :: floor_stores ? floor
    od
}

proctype owner() {
    byte own_top = top, left, cell;
    for (left : 1 .. ACTIONS) {
        if
        :: own_top > floor -> /* mdn_bin_take */
            cell = entries[own_top - 1];
            atomic { own_top--; top_stores ! own_top }
            atomic { assert(cells[cell] == IN_BIN); cells[cell] = IN_USE }
        :: own_top < ROOM && cells[cell] == IN_USE -> /* mdn_bin_put */
            atomic { entries[own_top] = cell; cells[cell] = IN_BIN }
            atomic { own_top++; top_stores ! own_top }
        :: true
        fi
    }
}

proctype purger() {
    byte drains, next, seen_top;
    for (drains : 1 .. 2) {
        floor_stores ! ROOM;
#ifndef NO_BARRIER
        empty(floor_stores);
        empty(top_stores);
#endif
        seen_top = top;
        do
#ifndef TAKE_TOP_CELL
        :: next + 1 < seen_top ->
#else
        :: next < seen_top ->
#endif
            atomic { assert(cells[entries[next]] == IN_BIN); cells[entries[next]] = RETURNED }
            atomic { entries[next] = ROOM; next++ } /* mdn_shelves_return overwrites it */
        :: else -> break
        od;
        floor_stores ! next;
        empty(floor_stores) /* releasing the lock */
    }
}

init {
    byte i;
    atomic {
        for (i : 0 .. ROOM - 1) { entries[i] = i }
        run owner();
        run purger()
    }
}

/* The hand-over from a cycle to its collection: src/gc/cycle.c, written.c and background.c.

   The program has one register and three cells of one pointer each. Each cell has a page, and cell 0
   is held by a global. The program takes ACTIONS actions, while a cycle of ROUNDS rounds is driven by
   steps, whose marking is done by whoever has the marker. The kernel may write through a pin that one
   system call holds. Memory is sequentially consistent.

   The collection must find every reachable cell marked, and a flag that is set under the lock must
   not be lost to the marker's plain store. */

#define CELLS 3
#define NONE CELLS

mtype = { HOME, OFFERED, TAKEN, RECALLED, IDLE, PROTECTING, STOPPING, MARKING, DONE };
mtype loan = HOME, phase = IDLE;

byte field[CELLS], held = NONE;
bool is_free[CELLS], marked[CELLS], flagged[CELLS], was_flagged[CELLS];
bool grey[CELLS], is_protected[CELLS], listed[CELLS];
bool lock, stopped, in_call;
byte next_page, rounds;

inline recall() {
    if
    :: atomic { loan == OFFERED -> loan = HOME }
    :: atomic { loan == TAKEN || loan == RECALLED -> loan = RECALLED }
        loan == HOME
    :: loan == HOME
    fi
}

/* The mark and the flag share a byte, which is read and then stored. */
inline mark(target) {
    if
    :: atomic { target != NONE && !is_free[target] && !marked[target] -> flag = flagged[target] }
        atomic { marked[target] = true; flagged[target] = flag; grey[target] = true; flag = false }
    :: else
    fi;
    target = 0
}

#define ANY(array) (array[0] || array[1] || array[2])

/* One piece of the marker's phases. */
inline work() {
    if
    :: atomic {
            phase == PROTECTING && next_page < CELLS ->
#ifdef FORGET_TO_LIST
            listed[next_page] = false;
#else
            listed[next_page] = rounds && !is_protected[next_page];
#endif
            is_protected[next_page] = true;
            next_page++
        }
    :: atomic { phase == PROTECTING && next_page == CELLS -> phase = STOPPING }
    :: atomic {
            phase == MARKING && (ANY(grey) || ANY(listed)) ->
            for (cell : 0 .. CELLS - 1) {
                if
                :: grey[cell] || listed[cell] -> break
                :: else
                fi
            }
            word = (grey[cell] || marked[cell] -> field[cell] : NONE);
            grey[cell] = false;
            listed[cell] = false;
            cell = 0
        }
        mark(word)
    :: atomic {
            phase == MARKING && !ANY(grey) && !ANY(listed) ->
            rounds++;
            next_page = 0;
            phase = (rounds < ROUNDS -> PROTECTING : DONE)
        }
    :: else
    fi
}

inline mark_roots() {
    mark(word);
    word = held;
    mark(word)
}

active proctype program() provided (!stopped) {
    byte actions;
    atomic {
        field[0] = 1;
        field[2] = NONE;
        if
        :: field[1] = 2
        :: field[1] = NONE; is_free[2] = true
        fi;
        phase = PROTECTING
    }
end:
    do
    :: actions < ACTIONS ->
        actions++;
        if
        /* Load, from a global or through the register. */
        :: held = field[0]
        :: atomic { held != NONE -> held = field[held] }
        :: held = NONE
        /* Store, which lifts the page's protection. */
        :: atomic { field[0] = held; is_protected[0] = false }
        :: atomic { held != NONE -> field[0] = field[held]; is_protected[0] = false }
        :: atomic { held != NONE -> field[held] = NONE; is_protected[held] = false }
        /* Direct input: the pin is a write, but the data comes later and is not. */
        :: atomic { held != NONE -> in_call = true; is_protected[0] = false }
            atomic { field[0] = field[held]; in_call = false }
        /* Allocate. */
        :: atomic { is_free[2] -> is_free[2] = false; held = 2; is_protected[2] = false }
        /* Free a cell that only the register holds, and allocate it again, with no lock. */
        :: atomic {
                held != NONE && held != 0 && !marked[held] && !flagged[held] &&
                field[0] != held && field[1] != held && field[2] != held -> skip
            }
            atomic { is_free[held] = true; marked[held] = false }
            atomic {
                is_free[held] = false; marked[held] = false;
                field[held] = NONE; is_protected[held] = false
            }
        /* Register a finalizer. */
        :: atomic { held != NONE && !lock -> lock = true }
#ifndef FLAG_BESIDE_MARKER
            recall();
#endif
            atomic { flagged[held] = true; was_flagged[held] = true; lock = false }
        fi
    od
}

active proctype background() {
    byte cell, word;
    bool flag;
end:
    do
    :: atomic { loan == OFFERED -> loan = TAKEN }
        do
        :: loan == TAKEN && (phase == PROTECTING || phase == MARKING) -> work()
        :: break
        od;
        loan = HOME
    od
}

inline stop_world() {
#ifdef STOP_INSIDE_CALL
    stopped = true
#else
    atomic { !in_call -> stopped = true }
#endif
}

active proctype steps() {
    byte cell, word;
    bool flag;
    phase == PROTECTING;
    do
    /* A step that gives up waiting for the marker. */
    :: atomic { !lock && loan == TAKEN -> loan = RECALLED }
    :: atomic { !lock -> lock = true }
        recall();
        if
        :: phase == DONE -> break
        :: phase == STOPPING ->
            stop_world();
            mark_roots();
            atomic { phase = MARKING; stopped = false }
        :: phase == PROTECTING || phase == MARKING -> work()
        :: phase == PROTECTING || phase == MARKING -> loan = OFFERED
        fi;
        lock = false
    od;

    /* The collection. */
    atomic { !in_call -> stopped = true }
    mark_roots();
#ifndef SKIP_FINAL_RESCAN
    d_step { for (cell : 0 .. CELLS - 1) { listed[cell] = !is_protected[cell] } }
#endif
    phase = MARKING;
    do
    :: ANY(grey) || ANY(listed) -> work()
    :: else -> break
    od;
    atomic {
        assert(marked[0] && (held == NONE || is_free[held] || marked[held]));
        for (cell : 0 .. CELLS - 1) {
            assert(flagged[cell] == was_flagged[cell])
        }
        word = 0;
        for (cell : 0 .. CELLS - 1) {
            word = (word == NONE -> NONE : field[word]);
            assert(word == NONE || marked[word])
        }
        word = (held == NONE || is_free[held] -> NONE : held);
        for (cell : 0 .. CELLS - 1) {
            word = (word == NONE -> NONE : field[word]);
            assert(word == NONE || marked[word])
        }
    }
    atomic { stopped = false; lock = false }
}

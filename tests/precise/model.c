/* Random changes to a graph, made both in a precise heap and in a model of it. */
#include "objects.h"

enum { ROOTS = 48, PINS = 6 };
enum kind { PAIR, VECTOR, RECORDS, TRACED, BOXED, UNIONS, ALIGNED, WEAK, BYTES, EPHEMERON, KINDS };

/* In BOXED objects. Anything else is a number, whose other bits may look like an address. */
static const uint64_t box_tags[] = {UINT64_C(0xfffc) << 48, UINT64_C(0xfffd) << 48 | 2};
#define BOX_MASK (UINT64_C(0xffff) << 48 | 6)
#define BOXED_NUMBER (UINT64_C(0x4010) << 48)

/* All kinds but ephemerons begin so. The decoy is an address, and no reference. */
struct object {
    size_t id;
    uintptr_t decoy;
    void *words[];
};

/* An edge is 0 for NULL, odd for that immediate, and otherwise twice an id. */
struct record {
    enum kind kind;
    size_t length, edge_count;
    size_t *edges; /* an ephemeron's are its key and its value */
    uintptr_t decoy;
    uint64_t hash;
    bool hashed, has_finalizer, finalized;
    void *seen_at; /* in this check */
};

/* The same thing on both sides. */
struct both {
    void *real;
    size_t edge;
};

static midden_precise_heap *heap;
static const midden_type *types[KINDS];
static struct record *records;
static size_t record_count, *visits, visit_count;
static void *real_roots[ROOTS];
static size_t model_roots[ROOTS];
static struct both pins[PINS];
static uint64_t seed;
static void **ballast; /* a list of objects outside the model */

static size_t below(size_t bound)
{
    return random_below(&seed, bound);
}

static struct record *record_of(size_t edge)
{
    return edge && edge % 2 == 0 ? &records[edge / 2] : NULL;
}

static void **field_of(struct object *object, enum kind kind, size_t index)
{
    return &object->words[kind == RECORDS || kind == UNIONS ? 2 * index + 1 : index];
}

/* Where a type can tell, an immediate is kept in a form that could be taken for a pointer. */
static uintptr_t encode(struct object *object, enum kind kind, size_t index, struct both value)
{
    uintptr_t word = (uintptr_t)value.real;
    bool is_object = record_of(value.edge);
    if (kind == UNIONS)
        object->words[2 * index] = (void *)(is_object ? 1 : word & 1 ? (uintptr_t)2 : 0);
    if (kind == BOXED && word)
        return is_object ? word | box_tags[index % 2] : (word - 1) | BOXED_NUMBER;
    return kind == UNIONS ? word & ~(uintptr_t)1 : word;
}

static void *read_field(struct object *object, enum kind kind, size_t index)
{
    uintptr_t word = (uintptr_t)*field_of(object, kind, index);
    if (kind == UNIONS)
        return (void *)(word | (uintptr_t)object->words[2 * index] >> 1);
    if (kind == BOXED)
        return (void *)((word & ~BOX_MASK) | ((word & BOX_MASK) == BOXED_NUMBER));
    return (void *)word;
}

static void trace(void *object, size_t length, midden_visitor *visit, void *context)
{
    for (size_t i = 0; i < length; i++)
        visit(field_of(object, TRACED, i), context);
}

static void trace_unions(void *pointer, size_t first, size_t count, midden_visitor *visit,
                         void *context)
{
    struct object *object = pointer;
    require(count && first + count <= midden_length_of(object));
    for (size_t i = first; i < first + count; i++)
        if (object->words[2 * i] == (void *)1)
            visit(field_of(object, UNIONS, i), context);
}

static void define_kinds(void)
{
    const size_t size = sizeof(struct object), pair[] = {size + 8, size}, second[] = {8};
    types[PAIR] = DEFINE_TYPE(.size = size + 16, .references = pair, .reference_count = 2);
    types[VECTOR] = DEFINE_TYPE(.size = size, .element_size = 8, .element_references = at_start,
                                .element_reference_count = 1);
    types[RECORDS] = DEFINE_TYPE(.size = size, .element_size = 16, .element_references = second,
                                 .element_reference_count = 1);
    types[TRACED] = DEFINE_TYPE(.size = size, .element_size = 8, .trace = trace);
    types[BOXED] = DEFINE_TYPE(.size = size, .element_size = 8, .element_references = at_start,
                               .element_reference_count = 1, .tag_mask = BOX_MASK,
                               .reference_tags = box_tags, .reference_tag_count = 2);
    types[UNIONS] = DEFINE_TYPE(.size = size, .element_size = 16, .trace_elements = trace_unions);
    types[ALIGNED] = DEFINE_TYPE(.size = size, .element_size = 8, .element_references = at_start,
                                 .element_reference_count = 1, .alignment = 16);
    types[WEAK] = DEFINE_TYPE(.size = size, .element_size = 8, .element_weak_references = at_start,
                              .element_weak_reference_count = 1);
    types[BYTES] = DEFINE_TYPE(.size = size, .element_size = 1);
}

/* Favours a few fields of a long object, so that walks find what was stored. */
static size_t pick_index(const struct record *record)
{
    return below(4) * (record->edge_count - 1) / 3;
}

static bool has_fields(const struct record *record)
{
    return record && record->kind != EPHEMERON && record->edge_count;
}

static struct both pick(void)
{
    size_t root = below(ROOTS);
    struct both at = {real_roots[root], model_roots[root]};
    for (size_t steps = below(12); steps && has_fields(record_of(at.edge)); steps--) {
        const struct record *record = record_of(at.edge);
        size_t index = pick_index(record);
        /* What a weak field leads to may have lost its own weak references by now. */
        if (record_of(record->edges[index]) && record->kind != WEAK)
            at = (struct both){read_field(at.real, record->kind, index), record->edges[index]};
    }
    return at;
}

static void put(struct both holder, size_t index, struct both value)
{
    struct record *record = record_of(holder.edge);
    void **field = field_of(holder.real, record->kind, index);
    uintptr_t word = encode(holder.real, record->kind, index, value);
    record->edges[index] = value.edge;
    size_t choice = below(16);
    if (choice > 1 && record->kind == BOXED) {
        midden_precise_store_tagged(heap, holder.real, field, word);
    } else if (choice > 1) {
        midden_precise_store(heap, holder.real, field, (void *)word);
    } else {
        *field = (void *)word;
        if (choice && record->kind != PAIR)
            midden_precise_touch_elements(heap, holder.real, index, 1);
        else
            midden_precise_touch(heap, holder.real);
    }
}

static void put_in_root(size_t root, struct both value)
{
    real_roots[root] = value.real;
    model_roots[root] = value.edge;
}

static void put_somewhere(struct both value)
{
    struct both holder = pick();
    const struct record *record = record_of(holder.edge);
    size_t root = below(ROOTS);
    if (has_fields(record) && below(200))
        put(holder, pick_index(record), value);
    else if (!has_fields(record_of(model_roots[root])) || !below(50))
        put_in_root(root, value);
}

/* Neither object gains a reference, so this is how one would hide from a cycle's marking. */
static void swap_two(void)
{
    struct both holders[] = {pick(), pick()}, values[2];
    size_t indices[2], root = below(ROOTS);
    for (size_t i = 0; i < 2; i++) {
        const struct record *record = record_of(holders[i].edge);
        if (!has_fields(record) || record->kind == WEAK)
            return;
        indices[i] = pick_index(record);
        values[i] = (struct both){read_field(holders[i].real, record->kind, indices[i]),
                                  record->edges[indices[i]]};
    }
    if (below(32) || !has_fields(record_of(values[0].edge))) {
        put(holders[0], indices[0], values[1]);
        put(holders[1], indices[1], values[0]);
    } else {
        put(holders[0], indices[0], (struct both){real_roots[root], model_roots[root]});
        put_in_root(root, values[0]);
    }
}

static void note_finalized(midden_precise_heap *same_heap, void *object, void *id)
{
    struct record *record = &records[(size_t)id];
    require(record->kind == EPHEMERON || ((struct object *)object)->id == (size_t)id);
    require(record->has_finalizer && !record->finalized);
    record->finalized = true;
}

static void *make_ephemeron(struct record *record)
{
    struct both key = pick(), value = pick();
    record->edges[0] = key.edge;
    record->edges[1] = key.edge ? value.edge : 0;
    return midden_precise_ephemeron_new(heap, key.real, value.real);
}

static void *make_object(struct record *record)
{
    struct object *object = midden_precise_alloc_array(heap, types[record->kind], record->length);
    if (!object)
        return NULL;
    require(record->kind != ALIGNED || (uintptr_t)object % 16 == 0);
    require(all_bytes_are(object, sizeof *object + record->length, 0));
    object->id = record_count;
    object->decoy = record->decoy = (uintptr_t)pick().real;
    if (record->kind == BYTES)
        pattern_fill(object->words, record->length, object->id);
    for (size_t i = 0; record->edge_count && i < 2; i++) {
        struct both value = pick();
        size_t index = pick_index(record);
        *field_of(object, record->kind, index) = (void *)encode(object, record->kind, index, value);
        record->edges[index] = value.edge;
    }
    return object;
}

static void add_object(unsigned length_bits)
{
    enum kind kind = below(2) ? PAIR : (enum kind)below(KINDS);
    bool fixed = kind == PAIR || kind == EPHEMERON;
    size_t length = fixed ? 0 : random_size(&seed, below(16) ? 4 : length_bits);
    struct record *record = &records[++record_count];
    *record = (struct record){.kind = kind, .length = length};
    record->edge_count = fixed ? 2 : kind == BYTES ? 0 : length;
    record->edges = calloc(record->edge_count + 1, sizeof *record->edges);
    void *object = kind == EPHEMERON ? make_ephemeron(record) : make_object(record);
    if (!object) {
        require(errno == ENOMEM);
        put_in_root(below(ROOTS), (struct both){NULL, 0});
        ballast = NULL;
        return;
    }
    if ((record->has_finalizer = !below(8)))
        require(!midden_precise_add_finalizer(heap, object, note_finalized, (void *)record_count));
    put_somewhere((struct both){object, 2 * record_count});
}

/* Checking. */

static void reach(void *real, size_t edge)
{
    struct record *record = record_of(edge);
    if (!record) {
        require((size_t)real == edge);
    } else if (record->seen_at) {
        require(record->seen_at == real);
    } else {
        require(real && !record->finalized);
        record->seen_at = real;
        visits[visit_count++] = edge / 2;
    }
}

static void check_object(size_t id)
{
    const struct record *record = &records[id];
    struct object *object = record->seen_at;
    require(!record->hashed || midden_precise_hash(heap, object) == record->hash);
    if (record->kind == EPHEMERON)
        return;
    require(object->id == id && object->decoy == record->decoy);
    require(midden_type_of(object) == types[record->kind]);
    require(midden_length_of(object) == record->length);
    require(record->kind != BYTES || pattern_holds(object->words, record->length, id));
    require(record->kind != ALIGNED || (uintptr_t)object % 16 == 0);
    for (size_t i = 0; record->kind != WEAK && i < record->edge_count; i++)
        reach(read_field(object, record->kind, i), record->edges[i]);
}

static void check_weak_fields(const struct record *record, bool collected)
{
    for (size_t i = 0; i < record->edge_count; i++) {
        const struct record *target = record_of(record->edges[i]);
        const struct object *real = read_field(record->seen_at, WEAK, i);
        if (!target || target->seen_at)
            require(real == (target ? target->seen_at : (void *)record->edges[i]));
        else if (real)
            require(!collected && midden_type_of(real) &&
                    (target->kind == EPHEMERON || real->id == record->edges[i] / 2));
    }
}

static void count_object(void *object, void *count)
{
    ++*(size_t *)count;
}

static bool key_is_reached(const struct record *ephemeron)
{
    return !record_of(ephemeron->edges[0]) || record_of(ephemeron->edges[0])->seen_at;
}

/* All that the model reaches must be whole. After full collections, all else must be gone. */
static void check(bool collected)
{
    while (visit_count)
        records[visits[--visit_count]].seen_at = NULL;
    for (size_t i = 0; i < ROOTS; i++)
        reach(real_roots[i], model_roots[i]);
    for (size_t i = 0; i < PINS; i++)
        reach(pins[i].real, pins[i].edge);
    for (size_t checked = 0; checked < visit_count;) {
        while (checked < visit_count)
            check_object(visits[checked++]);
        for (size_t i = 0; i < checked; i++) {
            const struct record *record = &records[visits[i]];
            if (record->kind == EPHEMERON && key_is_reached(record)) {
                reach(midden_precise_weak_get(record->seen_at), record->edges[0]);
                reach(midden_precise_ephemeron_value(record->seen_at), record->edges[1]);
            }
        }
    }
    for (size_t i = 0; i < visit_count; i++)
        if (records[visits[i]].kind == WEAK)
            check_weak_fields(&records[visits[i]], collected);
    for (size_t id = 1; collected && id <= record_count; id++) {
        const struct record *record = &records[id];
        if (!record->seen_at)
            require(record->finalized == record->has_finalizer);
        else if (record->kind == EPHEMERON && !key_is_reached(record))
            require(!midden_precise_weak_get(record->seen_at) &&
                    !midden_precise_ephemeron_value(record->seen_at));
    }
}

static void change_one_object(void)
{
    struct both object = pick(), *pin = &pins[below(PINS)];
    struct record *record = record_of(object.edge);
    if (!record)
        return;
    if (record->kind == EPHEMERON && record->edges[0]) {
        struct both value = pick();
        midden_precise_ephemeron_set_value(heap, object.real, value.real);
        record->edges[1] = value.edge;
    } else if (!below(8)) {
        midden_precise_cancel_finalizers(heap, object.real);
        if ((record->has_finalizer = below(2)))
            require(!midden_precise_add_finalizer(heap, object.real, note_finalized,
                                                  (void *)(object.edge / 2)));
    } else if (below(20)) {
        uint64_t hash = midden_precise_hash(heap, object.real);
        require(!record->hashed || hash == record->hash);
        record->hash = hash;
        record->hashed = true;
    } else {
        require(!midden_precise_pin(heap, object.real));
        if (pin->real)
            midden_precise_unpin(heap, pin->real);
        *pin = object;
    }
}

/* It all survives, so the heap soon allocates in the old space. Once it is dropped, the model's
   objects that were made meanwhile lie in sparse spans. */
static void add_ballast(size_t count)
{
    for (void **vector; count--; ballast = vector) {
        if (!(vector = midden_precise_alloc_array(heap, vector_type, 1 + below(12))))
            return;
        vector[midden_length_of(vector) - 1] = pins[count % PINS].real; /* which tenures it */
        vector[0] = ballast;
    }
}

static void change_something(unsigned length_bits)
{
    size_t choice = below(100);
    uintptr_t immediate = choice % 2 ? (uintptr_t)pick().real | 1 : 0;
    if (choice < 70)
        add_object(length_bits);
    else if (choice < 80)
        swap_two();
    else if (choice < 88)
        put_somewhere(pick());
    else if (choice < 90)
        put_somewhere((struct both){(void *)immediate, immediate});
    else
        change_one_object();
}

static void unpin_all(void)
{
    for (struct both *pin = pins; pin < pins + PINS; *pin++ = (struct both){NULL, 0})
        if (pin->real)
            midden_precise_unpin(heap, pin->real);
}

static void check_after_collecting(void)
{
    size_t count = 0;
    ballast = NULL;
    /* The first may find objects that wait for finalizers, and so count as roots. */
    collect(heap);
    collect(heap);
    require(!midden_precise_walk(heap, count_object, &count));
    check(true);
    require(count == visit_count);
}

struct plan {
    struct midden_precise_options options;
    size_t steps;
    unsigned length_bits;
    size_t ballast;    /* objects for each step, in the first part of each fifth of the run */
    size_t step_every; /* on average, a cycle is stepped after so many */
    bool unpins_soon;  /* a pinned young object keeps the nursery as it is */
};

static struct midden_precise_stats run(struct plan plan)
{
    seed = test_seed();
    heap = new_heap(plan.options);
    define_kinds();
    records = calloc(plan.steps + 1, sizeof *records);
    visits = calloc(plan.steps + 1, sizeof *visits);
    require(!midden_precise_add_roots(heap, real_roots, ROOTS));
    require(!midden_precise_add_roots(heap, &ballast, 1));
    size_t fifth = plan.steps / 5, fortieth = plan.steps / 40, most_visited = 0;
    for (size_t step = 1; step <= plan.steps; step++) {
        change_something(plan.length_bits);
        if (plan.unpins_soon && step % 20 == 0)
            unpin_all();
        if (step % fifth < fifth / 2)
            add_ballast(plan.ballast);
        else
            ballast = NULL;
        if (plan.step_every && !below(plan.step_every))
            require(!midden_precise_collect(heap, MIDDEN_PRECISE_STEP));
        if (!below(fortieth))
            require(!midden_precise_collect(heap, MIDDEN_PRECISE_MINOR));
        if (step % fortieth == 0)
            check(false);
        if (step % fifth == 0)
            check_after_collecting();
        most_visited = visit_count > most_visited ? visit_count : most_visited;
    }
    require_at_least(most_visited, ROOTS);
    struct midden_precise_stats stats = stats_of(heap);
    midden_precise_destroy(heap);
    for (size_t id = 1; id <= record_count; id++)
        require(records[id].finalized == records[id].has_finalizer);
    return stats;
}

#define RUN(...) run((struct plan){__VA_ARGS__})

#define MODEL_TEST(name, step_count, bits, ...)                                                    \
    static void name(void **state)                                                                 \
    {                                                                                              \
        RUN(.options = {__VA_ARGS__}, .steps = step_count, .length_bits = bits);                   \
    }

MODEL_TEST(generational, 100000, 14, 0)
MODEL_TEST(generational_with_a_tiny_nursery, 100000, 12, .nursery_bytes = 32 * KIB,
           .growth_percent = 5)
MODEL_TEST(generational_at_its_limit, 40000, 13, .limit_bytes = 512 * KIB)
MODEL_TEST(generational_debugging, 2000, 11, .flags = MIDDEN_PRECISE_DEBUG)
MODEL_TEST(copying, 100000, 14, .mode = MIDDEN_PRECISE_COPYING)
MODEL_TEST(copying_at_its_limit, 40000, 13, .mode = MIDDEN_PRECISE_COPYING,
           .limit_bytes = 512 * KIB)
MODEL_TEST(copying_debugging, 1000, 11, .mode = MIDDEN_PRECISE_COPYING,
           .flags = MIDDEN_PRECISE_DEBUG)

static void in_steps(void **state)
{
    struct midden_precise_stats stats = RUN(.steps = 100000, .length_bits = 9, .step_every = 100);
    require_at_least(stats.full_collections, 30);
    require_at_least(stats.steps, 3 * stats.full_collections);
}

/* No step can meet this target, so each does the least that it may, whatever the clock says. */
static void with_a_pause_target(void **state)
{
    struct midden_precise_stats stats =
        RUN(.options.pause_target_ns = 1, .steps = 100000, .length_bits = 12, .ballast = 2);
    require_at_least(stats.steps, 100);
}

static void with_a_pause_target_at_its_limit(void **state)
{
    RUN(.options = {.pause_target_ns = 1, .limit_bytes = MIB, .reserve_bytes = 64 * KIB},
        .steps = 40000, .length_bits = 12, .ballast = 2);
}

static void evacuating(void **state)
{
    require_at_least(RUN(.steps = 40000, .length_bits = 8, .ballast = 10).evacuations, 4);
}

static void allocating_old(void **state)
{
    for (size_t step_every = 0; step_every <= 500; step_every += 500) {
        record_count = visit_count = 0;
        memset(pins, 0, sizeof pins);
        for (size_t root = 0; root < ROOTS; root++)
            put_in_root(root, (struct both){NULL, 0});
        struct midden_precise_stats stats = RUN(.steps = 10000, .length_bits = 8, .ballast = 400,
                                                .step_every = step_every, .unpins_soon = true);
        require_at_most(stats.copied_bytes, stats.allocated_bytes / 4 * 3);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(generational),
        cmocka_unit_test(generational_with_a_tiny_nursery),
        cmocka_unit_test(generational_at_its_limit),
        cmocka_unit_test(generational_debugging),
        cmocka_unit_test(copying),
        cmocka_unit_test(copying_at_its_limit),
        cmocka_unit_test(copying_debugging),
        cmocka_unit_test(in_steps),
        cmocka_unit_test(with_a_pause_target),
        cmocka_unit_test(with_a_pause_target_at_its_limit),
        cmocka_unit_test(evacuating),
        cmocka_unit_test(allocating_old),
    };
    return RUN_ISOLATED(tests, argc, argv);
}

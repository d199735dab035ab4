/* Four shapes in which much outlives a nursery: shapes SHAPE. Each prints a checksum. */
#include "heap.h"

struct node {
    struct node *left, *right;
    void *payload;
    long key;
};

struct pair {
    void *first, *second;
};

struct item {
    struct item *next;
    long number, stamp;
};

struct vector {
    long key;
    void *slots[];
};

static type node_type, pair_type, item_type, vector_type, text_type;

static char *make_text(size_t length, long key)
{
    return memset(make(text_type, length), (int)(key % 100), length);
}

static struct pair *make_pair(void *first, void *second)
{
    HOLD(first);
    HOLD(second);
    struct pair *pair = make(pair_type, 0);
    *pair = (struct pair){first, second};
    return pair;
}

/* A splay tree. Each node has a tree of pairs, with an array and a string at each leaf. */

static struct pair *make_payload(int depth, long key)
{
    void *first = depth ? (void *)make_payload(depth - 1, key) : make_text(40, key);
    HOLD(first);
    void *second = depth ? (void *)make_payload(depth - 1, key) : make_text(10 + key % 20, key);
    return make_pair(first, second);
}

/* Top-down. The nodes that it passes hang from two chains, whose heads it returns to the root. */
static struct node *splay(struct node *root, long key)
{
    struct node *less = NULL, *last_less = NULL, *more = NULL, *last_more = NULL;
    for (struct node *child;
         root->key != key && (child = key < root->key ? root->left : root->right);) {
        if (key < root->key) {
            if (key < child->key) {
                STORE(root, left, child->right);
                STORE(child, right, root);
                if (!(root = child)->left)
                    break;
            }
            if (last_more)
                STORE(last_more, left, root);
            more = more ? more : root;
            last_more = root;
            root = root->left;
        } else {
            if (key > child->key) {
                STORE(root, right, child->left);
                STORE(child, left, root);
                if (!(root = child)->right)
                    break;
            }
            if (last_less)
                STORE(last_less, right, root);
            less = less ? less : root;
            last_less = root;
            root = root->right;
        }
    }
    if (less) {
        STORE(last_less, right, root->left);
        STORE(root, left, less);
    }
    if (more) {
        STORE(last_more, left, root->right);
        STORE(root, right, more);
    }
    return root;
}

static struct node *splay_insert(struct node *root, long key)
{
    HOLD(root);
    struct pair *payload = make_payload(4, key);
    HOLD(payload);
    struct node *node = make(node_type, 0);
    *node = (struct node){NULL, NULL, payload, key};
    if (root && (root = splay(root, key))->key < key) {
        *node = (struct node){root, root->right, payload, key};
        root->right = NULL;
    } else if (root) {
        *node = (struct node){root->left, root, payload, key};
        root->left = NULL;
    }
    return node;
}

static long splay_tree(void)
{
    enum { NODES = 30000, STEPS = 300000 };
    struct node *root = NULL;
    HOLD(root);
    uint64_t state = 1;
    long sum = 0;
    for (long i = 0; i < NODES + STEPS; i++) {
        root = splay_insert(root, (long)(next_random(&state) >> 2));
        if (i < NODES)
            continue;
        root = splay(root, (long)(next_random(&state) >> 2));
        sum += root->key % 1000;
        struct node *right = root->right;
        root = root->left ? splay(root->left, root->key) : right;
        if (root != right)
            STORE(root, right, right);
    }
    return sum;
}

/* A persistent map: a trie of 16 ways, whose last few thousand versions are kept. */

enum { WAYS = 16, LEVELS = 5 };

static struct vector *map_with(struct vector *map, int level, uint64_t key, void *value)
{
    HOLD(map);
    if (level)
        value = map_with(map ? map->slots[key % WAYS] : NULL, level - 1, key / WAYS, value);
    HOLD(value);
    struct vector *copy = make(vector_type, WAYS);
    if (map)
        memcpy(copy->slots, map->slots, WAYS * sizeof(void *));
    copy->slots[key % WAYS] = value;
    return copy;
}

static long persistent_map(void)
{
    enum { VERSIONS = 4096, STEPS = 1200000 };
    struct vector *map = NULL, *versions = make(vector_type, VERSIONS);
    HOLD(map);
    HOLD(versions);
    uint64_t state = 1;
    long sum = 0;
    for (long i = 0; i < STEPS; i++) {
        struct item *item = make(item_type, 0);
        item->number = i;
        map = map_with(map, LEVELS - 1, next_random(&state), item);
        if (i % 16 == 0)
            STORE(versions, slots[i / 16 % VERSIONS], map);
        const struct vector *at = map;
        uint64_t key = next_random(&state);
        for (int level = 0; at && level < LEVELS; level++, key /= WAYS)
            at = at->slots[key % WAYS];
        sum += at ? ((const struct item *)at)->number % 1000 : 0;
    }
    return sum;
}

/* A long queue: everything survives the nursery, and then dies. */
static long queue(void)
{
    enum { LENGTH = 1000000, STEPS = 40000000 };
    struct item *head = make(item_type, 0), *tail = head;
    HOLD(head);
    HOLD(tail);
    long sum = 0;
    for (long i = 0; i < STEPS; i++) {
        struct item *item = make(item_type, 0);
        item->number = i;
        STORE(tail, next, item);
        tail = item;
        if (i >= LENGTH) {
            struct item *next = head->next;
            sum += head->number;
            /* Or one stale pointer would have a conservative collector keep all that follows. */
            head->next = NULL;
            head = next;
        }
    }
    return sum;
}

/* A big table whose slots are written all the time, at random. */
static long table(void)
{
    enum { SLOTS = 1000000, STEPS = 10000000 };
    struct vector *slots = make(vector_type, SLOTS);
    HOLD(slots);
    uint64_t state = 1;
    long sum = 0;
    for (long i = 0; i < STEPS; i++) {
        size_t index = next_random(&state) % SLOTS;
        const struct pair *before = i % 16 ? NULL : slots->slots[index];
        sum += before ? *(const char *)before->first : 0;
        struct pair *entry = make_pair(make_text(8 + index % 32, i), NULL);
        STORE(slots, slots[index], entry);
    }
    return sum;
}

int main(int argc, char **argv)
{
    static const struct shape shapes[] = {
        {"splay", splay_tree}, {"map", persistent_map}, {"queue", queue}, {"table", table}, {0},
    };
    start_heap();
    node_type = define(sizeof(struct node), 3, 0);
    pair_type = define(sizeof(struct pair), 2, 0);
    item_type = define(sizeof(struct item), 1, 0);
    vector_type = define(sizeof(struct vector), 0, sizeof(void *));
    text_type = define(0, 0, 1);
    return run_shape(shapes, argc == 2 ? argv[1] : NULL);
}

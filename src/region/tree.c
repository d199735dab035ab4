/* The tree policy: the free blocks are the nodes of an AVL tree, ordered by size and then by
   address, so a request gets the lowest of the smallest blocks that fit.

   The smallest block has room for two words. Each is a child's offset, and their spare low bits
   together hold the node's height. Recursion goes no deeper than that height. */
#include "inspector.h"
#include "list.h"
#include "request.h"

enum { LEFT, RIGHT };
enum { HEIGHT_BITS = 3, HEIGHT_MASK = 7, TALLEST = 40 };

static uint32_t state_bytes(uint32_t limit)
{
    (void)limit;
    return sizeof(mdn_word);
}

static mdn_word *root_of(const struct mdn_control *control)
{
    return mdn_policy_state(control);
}

static uint32_t child(const struct mdn_control *control, uint32_t node, int side)
{
    return mdn_word_at(control, node)[side] & ~(uint32_t)HEIGHT_MASK;
}

static uint32_t height(const struct mdn_control *control, uint32_t node)
{
    const mdn_word *words = mdn_word_at(control, node);
    return node ? (words[LEFT] & HEIGHT_MASK) << HEIGHT_BITS | (words[RIGHT] & HEIGHT_MASK) : 0;
}

static uint64_t key(const struct mdn_control *control, uint32_t node)
{
    return (uint64_t)mdn_block_bytes(control, node) << 32 | node;
}

/* Gives a node its children: `near` on this side, and `far` on the other. */
static uint32_t join(struct mdn_control *control, uint32_t node, int side, uint32_t near,
                     uint32_t far)
{
    uint32_t near_height = height(control, near), far_height = height(control, far);
    uint32_t own_height = 1 + (near_height > far_height ? near_height : far_height);
    mdn_word *words = mdn_word_at(control, node);
    words[side] = near;
    words[!side] = far;
    words[LEFT] |= own_height >> HEIGHT_BITS;
    words[RIGHT] |= own_height & HEIGHT_MASK;
    return node;
}

/* As join, for children whose heights may differ by two. Returns the subtree's new root. */
static uint32_t balance(struct mdn_control *control, uint32_t node, int side, uint32_t near,
                        uint32_t far)
{
    if (height(control, far) > height(control, near) + 1)
        return balance(control, node, !side, far, near);
    if (height(control, near) <= height(control, far) + 1)
        return join(control, node, side, near, far);

    uint32_t outer = child(control, near, side), inner = child(control, near, !side);
    if (height(control, outer) >= height(control, inner))
        return join(control, near, side, outer, join(control, node, side, inner, far));
    join(control, near, side, outer, child(control, inner, side));
    join(control, node, side, child(control, inner, !side), far);
    return join(control, inner, side, near, node);
}

/* Gives a node a new child in place of one of this height. */
static inline uint32_t regraft(struct mdn_control *control, uint32_t node, int side, uint32_t graft,
                               uint32_t old_height)
{
    if (height(control, graft) != old_height)
        return balance(control, node, side, graft, child(control, node, !side));
    mdn_word *link = mdn_word_at(control, node) + side;
    *link = graft | (*link & HEIGHT_MASK);
    return node;
}

/* This and `without` take a block's key, and return the subtree's new root. */
static uint32_t with(struct mdn_control *control, uint32_t tree, uint64_t block_key)
{
    if (!tree)
        return join(control, (uint32_t)block_key, LEFT, 0, 0);
    int side = block_key > key(control, tree);
    uint32_t branch = child(control, tree, side), old_height = height(control, branch);
    return regraft(control, tree, side, with(control, branch, block_key), old_height);
}

static uint32_t without(struct mdn_control *control, uint32_t tree, uint64_t block_key)
{
    if (!tree)
        return 0;
    if (tree != (uint32_t)block_key) {
        int side = block_key > key(control, tree);
        uint32_t branch = child(control, tree, side), old_height = height(control, branch);
        return regraft(control, tree, side, without(control, branch, block_key), old_height);
    }
    uint32_t left = child(control, tree, LEFT), right = child(control, tree, RIGHT);
    if (!left || !right)
        return left | right;
    uint32_t successor = right;
    while (child(control, successor, LEFT))
        successor = child(control, successor, LEFT);
    right = without(control, right, key(control, successor));
    return balance(control, successor, LEFT, left, right);
}

static void insert(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    (void)bytes;
    *root_of(control) = with(control, *root_of(control), key(control, block));
}

static void withdraw(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    (void)bytes;
    *root_of(control) = without(control, *root_of(control), key(control, block));
}

static uint32_t find(struct mdn_view *view, uint32_t bytes)
{
    const struct mdn_control *control = view->control;
    uint32_t best = 0;
    for (uint32_t node = *root_of(control); node;) {
        bool fits = mdn_block_bytes(control, node) >= bytes;
        if (fits)
            best = node;
        node = child(control, node, fits ? LEFT : RIGHT);
    }
    return best;
}

struct audit {
    uint64_t last_key;
    uint32_t count;
};

/* The node is a free block. Heights fall on the way down, so a cycle cannot trap this. */
static struct mdn_region_fault check_subtree(const struct mdn_control *control, uint32_t node,
                                             struct audit *audit)
{
    if (!node)
        return MDN_SOUND;
    uint32_t left = child(control, node, LEFT), right = child(control, node, RIGHT);
    if ((left && !mdn_block_is(control, left, MDN_BLOCK_FREE)) ||
        (right && !mdn_block_is(control, right, MDN_BLOCK_FREE)))
        return mdn_broken(MDN_RULE_LINKS_LEAD_TO_FREE, node);
    uint32_t left_drop = height(control, node) - height(control, left);
    uint32_t right_drop = height(control, node) - height(control, right);
    if (height(control, node) > TALLEST || left_drop - 1 > 1 || right_drop - 1 > 1 ||
        left_drop + right_drop > 3)
        return mdn_broken("the tree must be balanced, with true heights", node);

    struct mdn_region_fault fault = check_subtree(control, left, audit);
    if (fault.rule)
        return fault;
    if (key(control, node) <= audit->last_key)
        return mdn_broken("the tree must be ordered by size and address", node);
    audit->last_key = key(control, node);
    audit->count++;
    return check_subtree(control, right, audit);
}

struct mdn_region_fault mdn_check_tree(const struct mdn_control *control,
                                       struct mdn_region_census census)
{
    uint32_t root = *root_of(control);
    if (root && !mdn_block_is(control, root, MDN_BLOCK_FREE))
        return mdn_broken(MDN_RULE_LINKS_LEAD_TO_FREE, 0);
    struct audit audit = {0};
    struct mdn_region_fault fault = check_subtree(control, root, &audit);
    if (!fault.rule && audit.count != census.free_blocks)
        return mdn_broken(MDN_RULE_ALL_INDEXED, 0);
    return fault;
}

void midden_region_tree(struct midden_region *region)
{
    struct mdn_view *view = mdn_block_layer(region, MDN_POLICY_TREE);
    view->state_bytes = state_bytes;
    view->find = find;
    view->insert = insert;
    view->remove = withdraw;
}

/* Sharing a system call for each thread among the threads themselves.

   The stopper arranges them in a binary tree, and then goes through all of them in order. Each
   thread that it reaches serves its own two children, which with idle CPUs soon outruns the
   stopper. Whoever claims a node makes its call, so the stopper never depends on that help, and a
   helper that is late, with the children of an earlier tree, does no harm. */
#ifndef MDN_WORLD_RELAY_H
#define MDN_WORLD_RELAY_H

#include "os/base.h"

struct mdn_relay_node {
    struct mdn_relay_node *next; /* the stopper's alone */
    struct mdn_relay_node *children[2];
    bool is_pending;
};

/* Zero is empty. */
struct mdn_relay {
    struct mdn_relay_node *first, *last, *parent;
    size_t count;
};

/* Release order: whoever claims the node sees all that led to this. */
static inline void mdn_relay_offer(struct mdn_relay_node *node)
{
    mdn_store_release(&node->is_pending, true);
}

static inline bool mdn_relay_claim(struct mdn_relay_node *node)
{
    return node && mdn_load(&node->is_pending) &&
           __atomic_exchange_n(&node->is_pending, false, __ATOMIC_ACQUIRE);
}

/* The Nth node's children are the nodes 2N + 2 and 2N + 3, counting from 0. */
static inline void mdn_relay_add(struct mdn_relay *relay, struct mdn_relay_node *node)
{
    size_t position = relay->count++;
    node->next = NULL;
    mdn_store(&node->children[0], NULL);
    mdn_store(&node->children[1], NULL);
    *(position ? &relay->last->next : &relay->first) = node;
    relay->last = node;
    if (position >= 2 && position % 2 == 0)
        relay->parent = position == 2 ? relay->first : relay->parent->next;
    if (position >= 2)
        mdn_store_release(&relay->parent->children[position % 2], node);
    mdn_relay_offer(node);
}

/* That child, if the caller has claimed it; or NULL. */
static inline struct mdn_relay_node *mdn_relay_claim_child(struct mdn_relay_node *node, size_t side)
{
    struct mdn_relay_node *child = mdn_load_acquire(&node->children[side]);
    return mdn_relay_claim(child) ? child : NULL;
}

#endif

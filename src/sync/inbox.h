/* Finds the bytes that another machine's facts refer to: in the store, or else on the remote. */
#pragma once

#include "sync/ledger.h"
#include "sync/round.h"
#include "sync/transfers.h"

/* All zeroes, but for the round and the ledger's store, is a new one. */
struct inbox {
    struct round *round;
    struct ledger ledger;

    /* Objects are fetched whole and ahead, in the order in which they will be needed. */
    struct ARRAY(struct data_range) plan;
    size_t asked;
    struct map planned;
    struct transfers transfers;
    uint64_t object; /* the one at hand */
    struct buffer content;

    /* For the change that is being prepared. */
    struct ARRAY(struct fact) facts;
    struct buffer data;
    struct spans fetched; /* where in `data` */
    size_t carried;       /* the facts before this one have no piece of `data` */
    uint64_t unsaved;     /* bytes that the ledger's notes do not tell of yet */
};

/* Saves the ledger, as far as it can. */
void inbox_free(struct inbox *inbox);

/* Says that this change will be prepared soon. */
int inbox_expect(struct inbox *inbox, const struct change *change);

/*
 * Sets `facts` to the change's, with pieces that the store can state, and `data` to the bytes that
 * they refer to as OWN_BLOB. What one change cannot hold is first written by changes that are like
 * `carrier`, and have data and no facts.
 */
int inbox_prepare(struct inbox *inbox, const struct change *change, const struct change *carrier);

/* Says which change has brought `data` into the store. */
int inbox_stored(struct inbox *inbox, uint64_t number);

/* Begins an edit with the line, op, actor, times and range of `model`. */
int edit_begin_like(struct edit *edit, struct store *store, const struct change *model);

/* Gathers the records and the data of one entry into objects, and sends these as they fill. */
#pragma once

#include "sync/ledger.h"
#include "sync/nesting.h"
#include "sync/round.h"
#include "sync/transfers.h"

/* All zeroes, but for the round and the ledger's store, is a new one. */
struct outbox {
    struct round *round;
    struct ledger ledger;
    struct trunk_entry entry; /* its epoch is to be set first */

    /* Optional. Says whether an object that should be on the remote is. */
    bool (*is_there)(void *context, struct data_range range);
    void *context;
    struct inventory *used; /* optional: gathers the ranges that the records refer to */
    bool dry_run;           /* sends nothing */

    struct transfers transfers;
    struct buffer records;
    struct records checked;
    struct nesting nesting;
    struct buffer data;
    uint64_t data_id;
    uint64_t lost; /* bytes that could not be read */
};

void outbox_free(struct outbox *outbox);

/* Appends to `body` the range facts that say where the piece is on the remote, and sends it there.
 */
int outbox_put_range(struct outbox *outbox, struct reader *reader, struct buffer *body,
                     const struct fact *fact);

int outbox_add_record(struct outbox *outbox, const struct buffer *body);

/* Returns once all is on the remote, but for the entry, whose parts and records are then set. */
int outbox_finish(struct outbox *outbox);

#include "sync/push.h"

#include <inttypes.h>
#include <sodium.h>

#include "store/timeline.h"
#include "sync/compose.h"
#include "sync/trunk.h"

int push_begin(struct push *push, struct round *round, uint64_t moment, int64_t time)
{
    struct store *store = round->uplink->store;
    *push = (struct push){{round, .ledger = {.store = store}}, .moment = moment};
    struct trunk_entry *entry = &push->outbox.entry;
    entry->author = *round_self(round);
    entry->author.number = round->position.number + 1;
    entry->author.time = time;
    randombytes_buf(&entry->author.id, sizeof entry->author.id);
    entry->previous = round->position.id;
    entry->root = round->position.number ? round->root : entry->author.number;
    uplink_stamp(round->uplink, entry);
    TRY(offer_make(store, entry->author.id, moment));
    push->offered = true;
    /* A power cut must take neither the offer nor any change that the remote gets. */
    return store_sync(store);
}

void push_end(struct push *push)
{
    if (push->offered && !push->may_have_landed)
        offer_withdraw(push->outbox.ledger.store, push->outbox.entry.author.id);
    outbox_free(&push->outbox);
}

static void set_base(struct position *position, uint64_t moment)
{
    position->base = position->moment = moment;
    position->line = MAIN_LINE;
    position->merged = 0;
}

int push_settle(struct round *round, const struct member *author, uint64_t moment)
{
    struct store *store = round->uplink->store;
    TRY(members_put(&round->members, author));
    TRY(member_save(store, author));
    round->position.number = author->number;
    round->position.id = author->id;
    set_base(&round->position, moment);
    TRY(position_save(store, &round->position));
    return notes_remove(store, OFFER_PREFIX);
}

/* The other members would refuse it, and all that follows. */
static int check_nesting(const struct push *push)
{
    AUTO_READER reader;
    store_begin(push->outbox.ledger.store, &reader);
    int result = nesting_check(&push->outbox.nesting, view_of(&reader, MAIN_LINE, push->moment));
    if (result != -ELOOP)
        return result;
    return error_set(push->outbox.round->error, -ELOOP,
                     "damage has put a directory of this store in two places, so nothing was sent; "
                     "run 'yore check --repair'");
}

int push_claim(struct push *push)
{
    TRY(check_nesting(push));
    struct round *round = push->outbox.round;
    struct uplink *uplink = round->uplink;
    const struct trunk_entry *entry = &push->outbox.entry;
    AUTO_BUFFER bytes = {0};
    put_entry(&bytes, entry);
    TRY(buffer_status(&bytes));
    int result =
        sealed_create(uplink->sealed, uplink->patience, entry_name(entry->author.number).text,
                      buffer_slice(&bytes), round->error);
    push->may_have_landed = result != -EEXIST;
    TRY(result == -EEXIST ? -EAGAIN : result);

    /* The number may have been free only because it was pruned. Then a later one is there. */
    uint64_t later = 0;
    TRY(trunk_newest(uplink, uplink->patience, entry->author.number + 1, &later, round->error));
    if (later)
        return -EAGAIN;
    round->counts.lost_bytes += push->outbox.lost;
    if (push->outbox.lost)
        report(&round->reporter,
               "%" PRIu64 " bytes are damaged in the store and were not sent; run 'yore check'",
               push->outbox.lost);
    return push_settle(round, &entry->author, push->moment);
}

static int find_unsent(struct round *round, uint64_t head, struct unsent *unsent)
{
    AUTO_READER reader;
    store_begin(round->uplink->store, &reader);
    return unsent_find(&reader, round->position.base, head, unsent);
}

/* Not the clock's: a change that is under way has an earlier time than that, and is not sent. */
static int find_time(struct store *store, uint64_t head, int64_t *time)
{
    struct stub stub;
    AUTO_READER reader;
    store_begin(store, &reader);
    TRY(timeline_stub(&reader, head, &stub));
    *time = stub.time;
    return 0;
}

int round_push(struct round *round)
{
    struct store *store = round->uplink->store;
    struct position *position = &round->position;
    uint64_t head = store_head(store);
    AUTO_UNSENT unsent = {0};
    TRY(position->number ? find_unsent(round, head, &unsent) : 0);
    if (unsent.repair > position->merged) /* it came after the pull, which has to see it */
        return -EAGAIN;
    if (position->number && !position->merged && !unsent.first && !unsent.settings.count) {
        if (head == position->base)
            return 0;
        set_base(position, head); /* only clones have changed */
        return position_save(store, position);
    }
    int64_t time = 0;
    TRY(find_time(store, head, &time));
    AUTO_PUSH push;
    TRY(push_begin(&push, round, head, time));
    round->counts.sent = 0;
    TRY(position->number ? compose_unsent(&push.outbox, &unsent, head)
                         : compose_root(&push.outbox, head));
    TRY(outbox_finish(&push.outbox));
    return push_claim(&push);
}

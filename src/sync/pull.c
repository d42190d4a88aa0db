/* Finding what the trunk has gained, and what that says about this store. */
#include <inttypes.h>
#include <stdio.h>

#include "sync/push.h"
#include "sync/reintegrate.h"
#include "sync/trunk.h"
#include "sync/unsent.h"

struct pull {
    struct round *round;
    struct replayer replayer;
    bool mending; /* it starts with the root, and replays even what the store has */
    bool replaying;
    struct members heard; /* as the entries tell of them; true of this store once they are merged */
    struct member author; /* of the last entry so far */
};

static void pull_free(struct pull *pull)
{
    if (pull->replaying)
        replayer_free(&pull->replayer);
    free(pull->heard.items);
}

static int went_backwards(const struct round *round)
{
    return error_set(round->error, -ESTALE,
                     "the trunk on %s went backwards: it lacks entry %" PRIu64
                     ", which this machine has seen. Put back its newest state, or start another "
                     "with 'yore remote remove' and 'yore remote add'",
                     round->uplink->config.url, round->position.number);
}

/* Another store has written under this one's id: its original, its copy, or its own future. */
static int become_new_member(struct round *round)
{
    struct store *store = round->uplink->store;
    struct member old = *round_self(round);
    TRY(store_renew_machine(store));
    struct member self = {.machine = store_format(store)->machine};
    int kept = (int)strnlen(old.name, MACHINE_NAME_LIMIT - 5);
    while ((old.name[kept] & 0xc0) == 0x80) /* not in the middle of a character */
        kept--;
    snprintf(self.name, sizeof self.name, "%.*s-%04" PRIx32, kept, old.name, self.machine >> 16);
    TRY(member_save(store, &self));
    report(&round->reporter,
           "this store is a copy of %s, or was rolled back, so it is now the new member %s",
           old.name, self.name);
    return members_put(&round->members, &self);
}

/* 1 if the member's last entry is one that this store offered, which the position then moves to. */
static int settle_if_offered(struct round *round, const struct member *member)
{
    uint64_t moment = 0;
    int result = offer_find(round->uplink->store, member->id, &moment);
    if (result < 0 || member->number != round->position.number + 1)
        return or_absent(result);
    TRY(push_settle(round, member, moment));
    return 1;
}

static int hear_of(struct pull *pull, const struct member *member)
{
    const struct member *self = round_self(pull->round);
    if (member->machine == self->machine && member->number < self->number)
        return went_backwards(pull->round);
    if (member->machine == self->machine && !entry_id_equal(member->id, self->id))
        TRY(become_new_member(pull->round));
    if (member->machine == round_self(pull->round)->machine)
        return 0;
    return members_put(&pull->heard, member);
}

static int hear_of_all(struct pull *pull, const struct trunk_entry *entry)
{
    for (size_t i = 0; i < entry->members.count; i++) {
        TRY(settle_if_offered(pull->round, &entry->members.items[i]));
        TRY(hear_of(pull, &entry->members.items[i]));
    }
    return hear_of(pull, &entry->author);
}

/*
 * A member's time says which of its changes the log shows here, so it must take effect with the
 * position, even if the daemon dies just before or after that moves.
 */
static int save_members(struct pull *pull)
{
    struct round *round = pull->round;
    for (size_t i = 0; i < pull->heard.count; i++) {
        struct member member = pull->heard.items[i];
        const struct member *known = members_find(&round->members, member.machine);
        member.time = known && known->number ? known->time : INT64_MIN;
        TRY(member_save_ahead(round->uplink->store, &pull->heard.items[i], member.time));
        TRY(members_put(&round->members, &member));
    }
    return 0;
}

/* For the rest of the round, once the position has moved. */
static int take_times(struct pull *pull)
{
    for (size_t i = 0; i < pull->heard.count; i++)
        TRY(members_put(&pull->round->members, &pull->heard.items[i]));
    return 0;
}

/*
 * A root shows what the entry before it did, so a store that has that one and all its data need
 * not replay it. One that reads from the remote must learn where the data is now.
 */
static bool may_skip(const struct pull *pull, const struct trunk_entry *entry)
{
    const struct round *round = pull->round;
    return !pull->mending && entry_is_root(entry) && round->position.number &&
           entry->author.number == round->position.number + 1 &&
           round->uplink->config.mode == MODE_FULL;
}

static int skip(struct pull *pull, const struct trunk_entry *entry)
{
    struct round *round = pull->round;
    TRY(save_members(pull));
    round->position.number = entry->author.number;
    round->position.id = entry->author.id;
    TRY(position_save(round->uplink->store, &round->position));
    return take_times(pull);
}

static int take_entry(void *context, const struct trunk_entry *entry)
{
    struct pull *pull = context;
    struct round *round = pull->round;
    const struct position *position = &round->position;
    if (entry->root != round->root) /* it was pruned meanwhile */
        return -ENOENT;
    if (entry->author.number == position->number + 1 &&
        !entry_id_equal(entry->previous, position->id))
        return went_backwards(round);
    int settled = settle_if_offered(round, &entry->author);
    if (settled < 0 || (settled && !pull->mending))
        return settled < 0 ? settled : 0;
    TRY(entry->author.number > position->number ? hear_of_all(pull, entry) : 0);
    if (!pull->replaying && may_skip(pull, entry))
        return skip(pull, entry);
    if (!pull->replaying) {
        pull->replaying = true;
        TRY(replayer_begin(&pull->replayer, round, entry->author.number, entry_is_root(entry)));
    }
    pull->author = entry->author;
    return replayer_add(&pull->replayer, entry);
}

static int take_entries(struct round *round, uint64_t last, bool mending)
{
    CLEANUP(pull_free) struct pull pull = {round, .mending = mending};
    uint64_t first = max_u64(mending ? 0 : round->position.number + 1, round->root);
    TRY(trunk_each(round->uplink, first, last, take_entry, &pull, round->error));
    if (!pull.replaying)
        return 0;
    TRY(ledger_save(&pull.replayer.inbox.ledger, 0));
    TRY(replayer_check(&pull.replayer));
    if (pull.replayer.anew && round->volume)
        TRY(replayer_graft(&pull.replayer, pull.author.machine));
    TRY(save_members(&pull));
    TRY(reintegrate(&pull.replayer, &pull.author));
    return take_times(&pull);
}

static int has_unmerged_repair(const struct round *round)
{
    const struct position *position = &round->position;
    AUTO_READER reader;
    store_begin(round->uplink->store, &reader);
    AUTO_UNSENT unsent = {0};
    TRY(unsent_find(&reader, max_u64(position->base, position->merged), reader.head, &unsent));
    return unsent.repair != 0;
}

/*
 * Entries in both directions build on this store's copy of the trunk's state, which may have lost
 * changes. The signs are new entries that give no tree, and a repair of names. A replay from the
 * root does without that copy, and takes its place.
 */
static int take_news(struct round *round, uint64_t last)
{
    bool has_news = last > round->position.number;
    if (!round->position.number)
        return has_news ? take_entries(round, last, false) : 0;
    int mending = has_unmerged_repair(round);
    if (mending == 0 && has_news && round->root <= round->position.number)
        mending = replayer_has_begun_anew(round);
    TRY(mending);
    int result = mending || has_news ? take_entries(round, last, mending) : 0;
    return result == -ELOOP && !mending ? take_entries(round, last, true) : result;
}

int round_survey(struct round *round, uint64_t *last)
{
    struct uplink *uplink = round->uplink;
    const struct position *position = &round->position;
    TRY(trunk_newest(uplink, uplink->patience, position->number, last, round->error));
    AUTO_ENTRY newest = {0};
    struct error cause = {0};
    int result = *last ? trunk_get(uplink, uplink->patience, *last, &newest, &cause) : 0;
    if (!*last || result == -EBADMSG) /* it may be another remote altogether */
        TRY(sealed_check_key(uplink->sealed, uplink->patience, round->error));
    if (result < 0)
        return error_set(round->error, result, "%s", error_text(&cause, result));
    if (*last <= position->number && !entry_id_equal(newest.author.id, position->id))
        return went_backwards(round);
    round->root = newest.root;
    return uplink_learn(uplink, uplink->patience, &newest, round->error);
}

static int pull_once(struct round *round)
{
    struct store *store = round->uplink->store;
    uint64_t last = 0;
    uint64_t before = round->position.number;
    TRY(round_survey(round, &last));
    TRY(take_news(round, last));
    /* An offer can still land as long as its number is free. */
    TRY(last > before ? notes_remove(store, OFFER_PREFIX) : 0);
    return notes_remove(store, REPLAY_NOTE);
}

int round_pull(struct round *round)
{
    /* An object that is missing may just have been pruned. If so, the trunk has a new root. */
    for (uint64_t root = UINT64_MAX;; root = round->root) {
        int result = pull_once(round);
        if (result != -ENOENT || round->root == root)
            return result;
    }
}

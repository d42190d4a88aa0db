#include "sync/reintegrate.h"

#include <inttypes.h>
#include <stdio.h>

#include "store/timeline.h"
#include "sync/held.h"
#include "sync/restate.h"
#include "sync/unsent.h"

struct reintegration {
    struct replayer *replayer;
    struct round *round;
    const struct member *last;
    struct unsent unsent;
    struct map held;
    uint64_t looked;          /* for unsent changes, up to here */
    struct position position; /* as the change leaves it */
    char their_name[MACHINE_NAME_LIMIT + 16];
};

static void reintegration_free(struct reintegration *reintegration)
{
    unsent_free(&reintegration->unsent);
    map_free(&reintegration->held);
}

static int look_for_unsent(struct reintegration *reintegration, struct reader *reader)
{
    const struct round *round = reintegration->round;
    if (!round->volume)
        return 0;
    TRY(unsent_find(reader, reintegration->looked, reader->head, &reintegration->unsent));
    reintegration->looked = reader->head;
    return held_gather(round->volume, reader,
                       (struct point){round->position.line, round->position.moment},
                       reintegration->replayer->trunk, &reintegration->held);
}

/* What was set here and is still unsent stays, and will be the later one on every machine. */
static int take_settings(struct reintegration *reintegration, struct edit *edit)
{
    const struct replayer *replayer = reintegration->replayer;
    const struct setting_names *own = &reintegration->unsent.settings;
    CLEANUP(setting_names_free) struct setting_names stated = {0};
    for (size_t i = replayer->settings.count; i-- > 0;) {
        const struct incoming_setting *setting = &replayer->settings.items[i];
        struct slice name = slice_text(setting->name);
        struct slice value = buffer_slice(&setting->value);
        struct slice old;
        bool has_snapshot = setting->present && slice_starts(name, slice_text(SNAPSHOT_SETTINGS)) &&
                            view_setting(edit->view, name, &old) == 0;
        if (!setting_names_have(&stated, name) && !setting_names_have(own, name) && !has_snapshot)
            edit_setting(edit, name, setting->present ? &value : NULL);
        TRY(setting_names_add(&stated, name));
    }
    /* A root tells of no removals: it has all the settings that there are. */
    CLEANUP(setting_names_free) struct setting_names present = {0};
    TRY(replayer->anew ? setting_names_gather(&present, edit->view) : 0);
    for (size_t i = 0; i < present.count; i++) {
        struct slice name = slice_text(present.items[i]);
        if (!setting_names_have(&stated, name) && !setting_names_have(own, name))
            edit_setting(edit, name, NULL);
    }
    return 0;
}

static bool has_diverged(const struct reintegration *reintegration)
{
    return reintegration->unsent.first || reintegration->held.count ||
           reintegration->round->position.merged;
}

static int take_position(struct reintegration *reintegration, struct edit *edit)
{
    const struct replayer *replayer = reintegration->replayer;
    TRY(take_settings(reintegration, edit));
    for (size_t i = 0; i < replayer->lines.count; i++)
        TRY(edit_arrival(edit, &replayer->lines.items[i].arrival, true));

    struct position *position = &reintegration->position;
    *position = reintegration->round->position;
    position->linked = true;
    position->number = reintegration->last->number;
    position->id = reintegration->last->id;
    if (has_diverged(reintegration) || reintegration->unsent.settings.count) {
        position->merged = edit->change.number;
        position->line = replayer->trunk.line;
        position->moment = replayer->trunk.moment;
    } else {
        position->base = position->moment = edit->change.number;
        position->line = MAIN_LINE;
    }
    return edit_position(edit, position);
}

/* -EAGAIN if a file has become held since the merge was planned. */
static int amend(void *context, struct edit *edit)
{
    struct reintegration *reintegration = context;
    size_t held = reintegration->held.count;
    TRY(look_for_unsent(reintegration, &edit->reader));
    return reintegration->held.count == held ? take_position(reintegration, edit) : -EAGAIN;
}

/* 1 if nothing had changed here, so that the main line could simply be made equal to the trunk. */
static int follow(struct reintegration *reintegration)
{
    struct round *round = reintegration->round;
    struct point trunk = reintegration->replayer->trunk;
    struct actor actor = caller_self().actor;
    actor.machine = reintegration->last->machine;
    AUTO_EDIT edit;
    TRY(edit_begin(&edit, round->uplink->store, MAIN_LINE, OP_SYNC, &actor));
    TRY(look_for_unsent(reintegration, &edit.reader));
    if (has_diverged(reintegration))
        return 0;
    TRY(round->volume ? restate_view(&edit, view_of(&edit.reader, trunk.line, trunk.moment)) : 0);
    TRY(take_position(reintegration, &edit));
    TRY(edit_commit(&edit, NO_DATA));
    return 1;
}

/* A machine that was lost and joined again may well have a namesake. */
static const char *name_member(struct reintegration *reintegration, const struct member *member)
{
    bool clashes = strcmp(member->name, round_self(reintegration->round)->name) == 0;
    snprintf(reintegration->their_name, sizeof reintegration->their_name,
             clashes ? "%s-%08" PRIx32 : "%s", member->name, member->machine);
    return reintegration->their_name;
}

static const char *name_theirs(void *context, struct reader *reader, uint64_t change)
{
    struct reintegration *reintegration = context;
    AUTO_LOADED loaded = {0};
    const struct member *member = NULL;
    if (timeline_load(reader, change, &loaded) == 0)
        member = members_find(&reintegration->round->members, loaded.change.actor.machine);
    if (!member || member == round_self(reintegration->round))
        member = reintegration->last;
    return name_member(reintegration, member);
}

static int merge(struct reintegration *reintegration)
{
    struct round *round = reintegration->round;
    struct caller self = caller_self();
    char their_name[sizeof reintegration->their_name];
    snprintf(their_name, sizeof their_name, "%s", name_member(reintegration, reintegration->last));
    const struct merge merge = {
        .line = MAIN_LINE,
        .base = {round->position.line, round->position.moment},
        .theirs = reintegration->replayer->trunk,
        .our_name = round_self(round)->name,
        .their_name = their_name,
        .name_theirs = name_theirs,
        .caller = &self,
        .op = OP_SYNC,
        .trusted = true,
        .keep_both = true,
        .keep_times = true,
        .carry_lost = true,
        .quiet = true,
        .held = &reintegration->held,
        .amend = amend,
        .context = reintegration,
    };
    AUTO_EFFECTS effects = {0};
    int result = -EAGAIN;
    for (size_t held = SIZE_MAX; result == -EAGAIN && held != reintegration->held.count;) {
        held = reintegration->held.count;
        result = merge_run(round->volume, &merge, &effects, round->error);
    }
    TRY(result);
    round->counts.conflicts += effects.counts[DEED_CONFLICT];
    return 0;
}

int reintegrate(struct replayer *replayer, const struct member *last)
{
    struct round *round = replayer->round;
    CLEANUP(reintegration_free)
    struct reintegration reintegration = {replayer, round, last, .looked = round->position.base};
    if (round->writes_back)
        volume_write_back(round->volume);
    { /* Most of the looking is done before writers have to wait. */
        AUTO_READER reader;
        store_begin(round->uplink->store, &reader);
        TRY(look_for_unsent(&reintegration, &reader));
    }
    int followed = follow(&reintegration);
    TRY(followed == 0 ? merge(&reintegration) : followed);
    round->position = reintegration.position;
    return array_push(&round->merges, max_u64(round->position.merged, round->position.base));
}

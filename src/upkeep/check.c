/* The course of a check and of a repair, and the note in which a repair leaves its outcome. */
#include "store/packing.h"
#include "upkeep/check_survey.h"
#include "upkeep/check_tree.h"

#define OUTCOME_NOTE slice_text("check/outcome")
#define MARK_LIMIT (RECORD_DATA_LIMIT / sizeof(uint64_t) - 4)

struct repair_outcome {
    uint64_t unrepaired;
    uint64_t losses;
    struct map marks; /* of what was given up */
};

#define AUTO_OUTCOME CLEANUP(outcome_free) struct repair_outcome

static void outcome_free(struct repair_outcome *outcome)
{
    map_free(&outcome->marks);
}

static int outcome_read(struct reader *reader, struct repair_outcome *outcome)
{
    struct slice value = {0};
    TRY(or_absent(reader_note(reader, OUTCOME_NOTE, &value)));
    struct decoder decoder = decoder_of(value);
    outcome->unrepaired = get_varint(&decoder);
    outcome->losses = get_varint(&decoder);
    while (decoder.rest.size)
        TRY(map_put_number(&outcome->marks, get_u64(&decoder) | 1, 0));
    return 0;
}

static int outcome_load(struct store *store, struct repair_outcome *outcome)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    return outcome_read(&reader, outcome);
}

static int outcome_save(struct store *store, const struct repair_outcome *outcome)
{
    AUTO_BUFFER value = {0};
    if (outcome->unrepaired || outcome->marks.count) {
        put_varint(&value, outcome->unrepaired);
        put_varint(&value, outcome->losses);
    }
    const struct map_slot *slot = NULL;
    for (size_t i = 0; i < MARK_LIMIT && (slot = map_next(&outcome->marks, slot)); i++)
        put_u64(&value, slot->key);
    TRY(buffer_status(&value));
    TRY(store_put_note(store, OUTCOME_NOTE, buffer_slice(&value)));
    return store_sync(store);
}

static bool is_known(const struct repair_outcome *outcome, const struct check_finding *finding)
{
    return finding_is_loss(finding) && map_find(&outcome->marks, finding_mark(finding));
}

static int recognise_known(struct store *store, struct check_findings *findings)
{
    AUTO_OUTCOME outcome = {0};
    TRY(outcome_load(store, &outcome));
    for (size_t i = 0; i < findings->all.count; i++) {
        if (is_known(&outcome, &findings->all.items[i]))
            findings->all.items[i].state = CHECK_KNOWN;
    }
    return 0;
}

static int survey_once(struct store *store, const struct checking *checking,
                       struct check_findings *findings)
{
    AUTO_SURVEY survey;
    TRY(survey_begin(&survey, store, checking, false, findings));
    return recognise_known(store, findings);
}

int check_survey(struct store *store, const struct checking *checking,
                 struct check_findings *findings)
{
    return HEALING(store, survey_once(store, checking, findings));
}

static bool has_damaged(const struct check_findings *findings, unsigned first, unsigned last)
{
    for (size_t i = 0; i < findings->all.count; i++) {
        const struct check_finding *finding = &findings->all.items[i];
        if (finding->state == CHECK_DAMAGED && finding->kind >= first && finding->kind <= last)
            return true;
    }
    return false;
}

/* The kernel may hold answers of an index that was wrong. */
static int announce_new_index(struct volume *volume, const struct check_findings *findings)
{
    for (size_t i = 0; i < findings->all.count; i++) {
        const struct check_finding *finding = &findings->all.items[i];
        if (finding->kind == FLAW_INDEX && finding->flaw.first) {
            volume_announce_rewrite(volume);
            return volume_announce(volume, finding->flaw.first - 1, finding->flaw.last);
        }
    }
    return 0;
}

static int mend(struct volume *volume, const struct checking *checking,
                struct check_findings *findings)
{
    AUTO_SURVEY survey;
    TRY(survey_begin(&survey, volume->store, checking, true, findings));
    TRY(recognise_known(volume->store, findings));
    TRY(announce_new_index(volume, findings));
    TRY(heal_in_place(&survey));
    TRY(restate_present(&survey, volume,
                        has_damaged(findings, FLAW_LOST_CHANGES, FLAW_LOST_CHANGES)));
    TRY(audit_unlist_forgotten(survey.audit));
    bool unsound = has_damaged(findings, CHECK_TREE, CHECK_TREE + TREE_MISCOUNT);
    for (size_t i = 0; unsound && i < survey.lines.count; i++) {
        if (survey.lines.items[i].named)
            TRY(repair_tree(volume, survey.lines.items[i].id, checking->caller,
                            &checking->progress));
    }
    return 0;
}

static int ignore_fault(void *context, const struct pack_fault *fault)
{
    return 0;
}

static uint64_t mark_of_place(const struct damage *damage)
{
    return (hash_mix(damage->from) + damage->to) | 1;
}

static int mark_place(void *marks, const struct damage *damage)
{
    return map_put_number(marks, mark_of_place(damage), 0);
}

static int mark_places(struct store *store, struct map *marks)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    return timeline_damage(&reader, mark_place, marks);
}

/* This comes last, and its notes last of all: nothing is given up before it has been set aside. */
static int give_up_losses(struct store *store, struct check_findings *left,
                          struct given_up *unreadable)
{
    AUTO_OUTCOME outcome = {0};
    for (size_t i = 0; i < left->all.count; i++) {
        struct check_finding *finding = &left->all.items[i];
        /* A file that cannot be read now will be a loss of the past once it is replaced. */
        if (finding_is_loss(finding) || finding->kind == CHECK_CONTENT)
            TRY(map_put_number(&outcome.marks, finding_mark(finding), 0));
        /* An index that remembers the lost changes will have the place once it is built anew. */
        const struct flaw *flaw = &finding->flaw;
        if (finding->kind == FLAW_LOST_CHANGES)
            TRY(mark_place(&outcome.marks,
                           &(struct damage){.from = flaw->place, .to = flaw->place + flaw->count}));
        if (!finding_is_loss(finding)) {
            outcome.unrepaired++;
            continue;
        }
        outcome.losses++;
        if (finding->state == CHECK_DAMAGED)
            finding->state = CHECK_LOST;
        if (finding->state == CHECK_LOST && finding->flaw.file[0])
            TRY(set_aside(store_folder(store), finding->flaw.file));
    }
    TRY(HEALING(store, mark_places(store, &outcome.marks)));
    TRY(given_up_save(store, unreadable));
    return outcome_save(store, &outcome);
}

/* Makes `found` tell of what has gone, and then of what is `left`. */
static int merge_findings(struct check_findings *found, struct check_findings *left)
{
    AUTO_FINDINGS before = *found;
    *found = (struct check_findings){.changes = left->changes, .bytes = left->bytes};
    for (size_t i = 0; i < before.all.count; i++) {
        struct check_finding *finding = &before.all.items[i];
        finding->state = finding_is_final(finding) ? CHECK_LOST : CHECK_REPAIRED;
        if (!findings_have(left, finding))
            TRY(findings_add(found, finding));
    }
    for (size_t i = 0; i < left->all.count; i++)
        TRY(findings_add(found, &left->all.items[i]));
    return 0;
}

int check_repair(struct volume *volume, const struct checking *checking,
                 struct check_findings *findings)
{
    struct store *store = volume->store;
    TRY(store_note_lost_end(store));
    TRY(HEALING(store, mend(volume, checking, findings)));
    /* A pack whose frames have been healed may have other faults, which can be mended only now. */
    if (has_damaged(findings, FLAW_PACK_LOSS, FLAW_PACK_LOSS))
        TRY(store_verify_packs(store, true, &checking->progress, ignore_fault, NULL));
    TRY(store_checkpoint(store));

    AUTO_FINDINGS left = {.changes = findings->changes, .bytes = findings->bytes};
    if (findings->all.count)
        TRY(check_survey(store, checking, &left));
    TRY(give_up_losses(store, &left,
                       findings->all.count ? &left.unreadable : &findings->unreadable));
    return merge_findings(findings, &left);
}

struct tally {
    const struct repair_outcome *outcome;
    struct check_status *status;
};

static int count_place(void *context, const struct damage *damage)
{
    const struct tally *tally = context;
    if (!map_find(&tally->outcome->marks, mark_of_place(damage))) {
        tally->status->places++;
        tally->status->lost += damage->lost;
    }
    return 0;
}

int check_status(struct reader *reader, struct check_status *status)
{
    AUTO_OUTCOME outcome = {0};
    TRY(outcome_read(reader, &outcome));
    *status = (struct check_status){.unrepaired = outcome.unrepaired, .losses = outcome.losses};
    struct check_finding end = {.kind = FLAW_LOST_END};
    int result = reader_lost_end(reader, &end.flaw);
    TRY(or_absent(result));
    status->lost_end = result == 0 && !is_known(&outcome, &end);
    return timeline_damage(reader, count_place, &(struct tally){&outcome, status});
}

int check_note_sound(struct store *store)
{
    AUTO_OUTCOME outcome = {0};
    TRY(outcome_load(store, &outcome));
    if (outcome.unrepaired == 0)
        return 0;
    outcome.unrepaired = 0;
    return outcome_save(store, &outcome);
}

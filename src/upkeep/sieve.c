#include "upkeep/sieve.h"

#include <sys/stat.h>

#include "store/content.h"
#include "volume/acl.h"
#include "volume/thinned.h"

static void forget_names(struct sieve *sieve)
{
    while (sieve->names.count)
        free(sieve->names.items[--sieve->names.count]);
}

void sieve_free(struct sieve *sieve)
{
    for (struct map_slot *slot = NULL; (slot = map_next(&sieve->debts, slot));)
        ranges_free(slot->pointer);
    map_free_pointers(&sieve->debts);
    forget_names(sieve);
    free(sieve->names.items);
    free(sieve->facts.items);
    buffer_free(&sieve->encoded);
}

/* One inode of the change that is being restated. */
struct subject {
    struct sieve *sieve;
    struct track *track;
    struct state *state;
    struct view view; /* just after the change */
    struct view kept; /* at the last state before it that is kept; moment 0 for none */
    uint64_t reached; /* how far its ranges have been stated */
    bool setting;     /* attributes are being stated that it has, not those that it has lost */
};

static int add_fact(struct sieve *sieve, const struct fact *fact)
{
    return array_push(&sieve->facts, *fact);
}

static struct ranges *debt_of(const struct subject *subject)
{
    return map_pointer(&subject->sieve->debts, (uintptr_t)subject->track);
}

static int owe(struct subject *subject, uint64_t from, uint64_t to)
{
    if (!debt_of(subject)) {
        AUTO_FREE struct ranges *made = calloc(1, sizeof *made);
        TRY(made ? map_put_pointer(&subject->sieve->debts, (uintptr_t)subject->track, made)
                 : -ENOMEM);
        made = NULL;
    }
    return ranges_add(debt_of(subject), from, to);
}

static void settle_debt(struct subject *subject)
{
    struct ranges *touched = debt_of(subject);
    ranges_free(touched);
    free(touched);
    map_remove(&subject->sieve->debts, (uintptr_t)subject->track);
}

/* False for a fact about an inode that the change leaves no state of. */
static bool find_subject(struct sieve *sieve, const struct change *change, uint64_t ino,
                         struct subject *subject)
{
    struct track *track = census_track(&sieve->cull->census, change->line, ino);
    *subject = (struct subject){sieve, track, track_state(track, change->number),
                                .view = view_of(sieve->reader, change->line, change->number)};
    return subject->state && subject->state->change == change->number;
}

static void find_last_kept(struct subject *subject)
{
    struct track *track = subject->track;
    struct state *state = subject->state;
    do {
        state = state > track->states ? state - 1
                                      : census_state(&subject->sieve->cull->census, track->line,
                                                     state->change - 1, track->ino, &track);
    } while (state && !state_is_kept(state));
    subject->kept = view_at(subject->view, state ? state->change : 0);
}

/* Whether a clone's track starts from a state that goes, and so has nothing to build on. */
static bool loses_base(const struct subject *subject)
{
    struct track *parent = NULL;
    if (subject->state != subject->track->states)
        return false;
    const struct state *base =
        census_state(&subject->sieve->cull->census, subject->track->line,
                     subject->state->change - 1, subject->track->ino, &parent);
    return base && !state_is_kept(base);
}

/* Who may enter a directory decides who may read what is kept within it. */
static bool guards_directory(const struct subject *subject, const struct fact *fact)
{
    return fact->kind == FACT_ATTRIBUTE && S_ISDIR(subject->track->mode) &&
           slice_equal(fact->name, ACL_ACCESS);
}

static int add_hole(struct subject *subject, uint64_t until)
{
    struct piece hole = {.offset = subject->reached, .length = until - subject->reached};
    if (hole.length == 0 || subject->kept.moment == 0)
        return 0;
    return add_fact(subject->sieve, &(struct fact){FACT_RANGE, subject->track->ino, .piece = hole});
}

static int add_piece(void *context, const struct piece *piece)
{
    struct subject *subject = context;
    TRY(add_hole(subject, piece->offset));
    subject->reached = piece->offset + piece->length;
    return add_fact(subject->sieve,
                    &(struct fact){FACT_RANGE, subject->track->ino, .piece = *piece});
}

static int restate_ranges(struct subject *subject, struct ranges *touched)
{
    ranges_settle(touched);
    for (size_t i = 0; i < touched->all.count; i++) {
        struct range range = touched->all.items[i];
        subject->reached = range.from;
        TRY(view_pieces(subject->view, subject->track->ino, range.from, range.to - range.from,
                        add_piece, subject));
        TRY(add_hole(subject, range.to));
    }
    return 0;
}

static int restate_attribute(void *context, struct slice name, struct slice ignored)
{
    struct subject *subject = context;
    struct fact now = {FACT_ATTRIBUTE, subject->track->ino, .name = name};
    struct slice then = {0};
    int is_there = view_attribute(subject->view, now.ino, name, &now.value);
    int was_there = view_attribute(subject->kept, now.ino, name, &then);
    TRY(or_absent(is_there));
    TRY(or_absent(was_there));
    now.present = is_there == 0;
    if (guards_directory(subject, &now) || now.present != subject->setting ||
        (is_there == was_there && slice_equal(now.value, then)))
        return 0;
    AUTO_FREE void *copy = malloc(name.size + 1);
    TRY(copy ? array_push(&subject->sieve->names, copy) : -ENOMEM);
    slice_copy(copy, name);
    now.name.data = TAKE(copy);
    return add_fact(subject->sieve, &now);
}

static int pay_debt(struct subject *subject)
{
    struct ranges *touched = debt_of(subject);
    find_last_kept(subject);
    TRY(restate_ranges(subject, touched));
    subject->setting = true;
    TRY(view_attributes(subject->view, subject->track->ino, restate_attribute, subject));
    subject->setting = false;
    TRY(view_attributes(subject->kept, subject->track->ino, restate_attribute, subject));
    return 0;
}

/*
 * The index goes on showing the bytes of the last kept state, and beyond a file's size there must
 * be none. Nor may it look empty, since some programs do not open an empty file.
 */
static int drop_state(struct subject *subject, struct inode *inode)
{
    const struct state *end = subject->track->states + subject->track->count;
    struct inode kept = {0};
    inode->dropped = true;
    for (const struct state *next = subject->state + 1; next < end && !next->stays; next++)
        inode->folded += state_begins_version(subject->track, next) + next->folded;
    if (!S_ISREG(inode->mode))
        return 0;
    find_last_kept(subject);
    TRY(subject->kept.moment ? view_inode(subject->kept, inode->ino, &kept) : 0);
    inode->size = max_u64(max_u64(inode->size, kept.size), 1);
    inode->stored = 0;
    return 0;
}

static uint64_t previous_of(const struct subject *subject, uint64_t original)
{
    struct track *track = subject->track;
    const struct state *state = subject->state;
    if (state == track->states)
        state = census_state(&subject->sieve->cull->census, track->line, state->change - 1,
                             track->ino, &track);
    else
        state--;
    while (state && state > track->states && !state->stays)
        state--;
    /* The states that built on a lost change go, so the others must not be taken for such. */
    if (!state && subject->sieve->cull->census.lossy)
        return 0;
    return state && original ? state->change : original;
}

static int restate_inode(struct subject *subject, struct fact fact)
{
    if (!subject->track->survives || !subject->state->stays)
        return 0;
    fact.inode.previous = previous_of(subject, fact.inode.previous);
    if (!state_is_kept(subject->state))
        TRY(drop_state(subject, &fact.inode));
    else if (debt_of(subject))
        TRY(pay_debt(subject));
    return add_fact(subject->sieve, &fact);
}

static int take_on_debt(struct subject *subject, const struct fact *fact)
{
    if (!subject->track->survives)
        return 0;
    if (subject->state->suspect || (!debt_of(subject) && loses_base(subject)))
        TRY(owe(subject, 0, S_ISREG(subject->track->mode) ? FILE_SIZE_LIMIT : 0));
    if (fact->kind == FACT_INODE || guards_directory(subject, fact) ||
        (state_is_kept(subject->state) && !debt_of(subject)))
        return 0;
    if (fact->kind == FACT_ATTRIBUTE)
        return owe(subject, 0, 0);
    return owe(subject, fact->piece.offset, fact->piece.offset + fact->piece.length);
}

static int restate_detail(struct subject *subject, const struct fact *fact)
{
    bool stays = guards_directory(subject, fact) || !debt_of(subject);
    return subject->track->survives && stays ? add_fact(subject->sieve, fact) : 0;
}

/* A removal may go too, because all that came before it does. */
static int restate_setting(struct sieve *sieve, const struct change *change,
                           const struct fact *fact)
{
    uint64_t until = slice_equal(fact->name, THINNED_SETTING) ? sieve->cull->census.head
                                                              : sieve->cull->settings_until;
    struct slice value;
    if (change->number > until)
        return add_fact(sieve, fact);
    int result = view_setting(view_of(sieve->reader, MAIN_LINE, until), fact->name, &value);
    if (result == 0 && fact->present && slice_equal(value, fact->value))
        return add_fact(sieve, fact);
    return or_absent(result);
}

static int add_stand_in(struct sieve *sieve, const struct change *change,
                        const struct remnant *remnant)
{
    struct fact fact = {.kind = FACT_INODE, .ino = remnant->target};
    struct inode model;
    TRY(view_inode(view_of(sieve->reader, change->line, remnant->binding->change), remnant->model,
                   &model));
    struct timespec time = clock_split(change->time);
    fact.inode = (struct inode){
        remnant->target,
        model.mode,
        model.uid,
        model.gid,
        .links = remnant->linked,
        .size = S_ISREG(model.mode),
        .device = model.device,
        .atime = time,
        .mtime = time,
        .ctime = time,
        .version = remnant->version,
        .previous = remnant->previous,
        .dropped = true,
        .folded = remnant->folded,
    };
    return add_fact(sieve, &fact);
}

static bool is_before(const struct census *census, const struct remnant *remnant,
                      const struct change *change, const struct fact *fact)
{
    if (remnant->change != change->number || remnant->model)
        return remnant->change < change->number;
    return (compare_u64(remnant->binding->directory, fact->ino)
                ?: slice_compare(census_name(census, remnant->binding), fact->name)) < 0;
}

static int restate_name(struct sieve *sieve, const struct change *change, struct fact fact)
{
    const struct cull *cull = sieve->cull;
    const struct remnant *all = cull->remnants.items;
    size_t at =
        FIRST_WHERE(i, cull->remnants.count, !is_before(&cull->census, &all[i], change, &fact));
    if (at == cull->remnants.count || all[at].change != change->number || all[at].model ||
        all[at].binding->directory != fact.ino ||
        !slice_equal(census_name(&cull->census, all[at].binding), fact.name))
        return 0;
    fact.target = all[at].target;
    return add_fact(sieve, &fact);
}

static int add_stand_ins(struct sieve *sieve, const struct change *change)
{
    const struct cull *cull = sieve->cull;
    for (; sieve->next_remnant < cull->remnants.count; sieve->next_remnant++) {
        const struct remnant *remnant = &cull->remnants.items[sieve->next_remnant];
        if (remnant->change > change->number)
            break;
        TRY(remnant->model ? add_stand_in(sieve, change, remnant) : 0);
    }
    return 0;
}

static bool is_about_inode(const struct fact *fact)
{
    return fact->kind == FACT_INODE || fact->kind == FACT_RANGE || fact->kind == FACT_ATTRIBUTE;
}

static int restate_fact(struct sieve *sieve, const struct change *change, const struct fact *fact)
{
    const struct census *census = &sieve->cull->census;
    struct subject subject;
    if (fact->kind == FACT_SETTING)
        return restate_setting(sieve, change, fact);
    if (fact->kind == FACT_LINE)
        return census_is_alive(census, fact->line.id) ? add_fact(sieve, fact) : 0;
    if (fact->kind == FACT_NAME)
        return restate_name(sieve, change, *fact);
    /* Such a change breaks the rules of store/edit.h, so nobody can tell what builds on it. */
    if (!find_subject(sieve, change, fact->ino, &subject))
        return -EIO;
    return fact->kind == FACT_INODE ? restate_inode(&subject, *fact)
                                    : restate_detail(&subject, fact);
}

static int differs(struct sieve *sieve, const struct change *change)
{
    struct buffer *encoded = &sieve->encoded;
    buffer_clear(encoded);
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        put_fact(encoded, change, &facts.fact);
    size_t size = encoded->size;
    for (size_t i = 0; i < sieve->facts.count; i++)
        put_fact(encoded, change, &sieve->facts.items[i]);
    TRY(buffer_status(encoded));
    return !slice_equal(slice_of(encoded->data, size), slice_after(buffer_slice(encoded), size));
}

int sieve_change(struct sieve *sieve, const struct change *change)
{
    struct subject subject;
    sieve->facts.count = 0;
    forget_names(sieve);
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (is_about_inode(&facts.fact) && find_subject(sieve, change, facts.fact.ino, &subject))
            TRY(take_on_debt(&subject, &facts.fact));
    }
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        TRY(restate_fact(sieve, change, &facts.fact));
    for (size_t i = 0; sieve->debts.count && i < sieve->facts.count; i++) {
        const struct fact *fact = &sieve->facts.items[i];
        if (fact->kind == FACT_INODE && !fact->inode.dropped &&
            find_subject(sieve, change, fact->ino, &subject) && debt_of(&subject))
            settle_debt(&subject);
    }
    TRY(add_stand_ins(sieve, change));
    return differs(sieve, change);
}

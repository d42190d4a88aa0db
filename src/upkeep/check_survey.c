/* From the flaws of a store's files to the paths and versions that they cost. */
#include "upkeep/check_survey.h"

#include <sys/stat.h>

#include "upkeep/check_tree.h"
#include "volume/labels.h"

#define USES_PER_READER 256

void survey_end(struct survey *survey)
{
    reader_end(&survey->reader);
    audit_end(&survey->audit);
    for (size_t i = 0; i < survey->casualties.count; i++)
        buffer_free(&survey->casualties.items[i].attributes);
    free(survey->casualties.items);
    free(survey->lines.items);
    map_free(&survey->casualty_index);
    buffer_free(&survey->settings);
}

static void renew_reader(struct survey *survey)
{
    reader_end(&survey->reader);
    store_begin(survey->store, &survey->reader);
}

int survey_breathe(struct survey *survey, const char *stage)
{
    renew_reader(survey);
    const struct progress *progress = &survey->checking->progress;
    return progress->step ? progress->step(progress->context, stage, 0, 0) : 0;
}

static struct view survey_view(struct survey *survey, uint64_t line)
{
    return view_of(&survey->reader, line, audit_head(survey->audit));
}

static int take_flaw(void *context, const struct flaw *flaw)
{
    struct survey *survey = context;
    survey->has_losses |= flaw->kind == FLAW_LOST_CHANGES;
    return findings_add(survey->findings,
                        &(struct check_finding){.kind = flaw->kind, .flaw = *flaw});
}

/* The casualty is valid until the next call. */
static int find_casualty(struct survey *survey, uint64_t ino, uint64_t line, uint64_t change,
                         struct casualty **casualty)
{
    const struct map_slot *slot = map_find(&survey->casualty_index, ino);
    size_t at = slot ? slot->number : survey->casualties.count;
    if (!slot) {
        TRY(array_push(&survey->casualties,
                       (struct casualty){ino, line, change, .from = UINT64_MAX}));
        TRY(map_put_number(&survey->casualty_index, ino, at));
    }
    *casualty = &survey->casualties.items[at];
    if (change < (*casualty)->since) {
        (*casualty)->since = change;
        (*casualty)->line = line;
    }
    return 0;
}

/* The rows of one name come together. */
static int put_name_once(struct buffer *names, struct slice name)
{
    AUTO_BUFFER string = {0};
    put_string(&string, name);
    TRY(buffer_status(&string));
    struct slice last =
        slice_after(buffer_slice(names), names->size - min_u64(names->size, string.size));
    if (!slice_equal(last, buffer_slice(&string)))
        put_bytes(names, buffer_slice(&string));
    return buffer_status(names);
}

static int take_remembered(void *context, uint64_t line, uint64_t change, const struct fact *fact)
{
    struct survey *survey = context;
    if (fact->kind == FACT_SETTING)
        return put_name_once(&survey->settings, fact->name);
    struct casualty *casualty = NULL;
    TRY(find_casualty(survey, fact->ino, line, change, &casualty));
    casualty->forgotten = true;
    casualty->from = 0;
    casualty->to = FILE_SIZE_LIMIT;
    return fact->kind == FACT_ATTRIBUTE ? put_name_once(&casualty->attributes, fact->name) : 0;
}

static int add_line(struct survey *survey, uint64_t id, bool named)
{
    for (size_t i = 0; i < survey->lines.count; i++) {
        if (survey->lines.items[i].id == id)
            return 0;
    }
    return array_push(&survey->lines, (struct surveyed_line){id, named});
}

static int add_clone(void *survey, const struct clone *clone)
{
    return add_line(survey, clone->line, true);
}

struct hit {
    struct survey *survey;
    const struct change *change;
    uint64_t ino;
};

static int note_hit(void *context, const struct piece *piece)
{
    const struct hit *hit = context;
    struct casualty *casualty = NULL;
    TRY(find_casualty(hit->survey, hit->ino, hit->change->line, hit->change->number, &casualty));
    casualty->unreadable |= casualty->since == hit->change->number;
    casualty->from = min_u64(casualty->from, piece->offset);
    casualty->to = max_u64(casualty->to, piece->offset + piece->length);
    return add_line(hit->survey, hit->change->line, false);
}

static int note_if_suspect(struct hit *hit)
{
    struct survey *survey = hit->survey;
    if (++survey->reader_uses % USES_PER_READER == 0)
        renew_reader(survey);
    struct inode inode = {0};
    TRY(or_absent(view_inode(view_of(&survey->reader, hit->change->line, hit->change->number),
                             hit->ino, &inode)));
    return inode.suspect && !inode.dropped ? note_hit(hit, &(struct piece){.length = inode.size})
                                           : 0;
}

static int check_change(void *context, const struct change *change)
{
    struct survey *survey = context;
    survey->findings->changes++;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        struct hit hit = {survey, change, facts.fact.ino};
        if (facts.fact.kind == FACT_RANGE)
            TRY(audit_unreadable(survey->audit, facts.fact.piece, note_hit, &hit));
        else if (facts.fact.kind == FACT_INODE && survey->has_losses)
            TRY(note_if_suspect(&hit));
    }
    return 0;
}

static int stop_at_once(void *context, const struct piece *piece)
{
    return 1;
}

static int is_unreadable(void *audit, const struct piece *piece)
{
    return audit_unreadable(audit, *piece, stop_at_once, NULL);
}

int survey_is_hit(struct survey *survey, struct view view, const struct casualty *casualty,
                  const struct inode *inode)
{
    uint64_t to = min_u64(casualty->to, inode->size);
    if (inode->dropped || inode->suspect || casualty->from >= to || !S_ISREG(inode->mode))
        return inode->suspect && !inode->dropped;
    return view_pieces(view, inode->ino, casualty->from, to - casualty->from, is_unreadable,
                       survey->audit);
}

/* Counts the versions that are hit. Those that a clone inherits count for its parent. */
static int count_versions(struct survey *survey, struct surveyed_line line,
                          const struct casualty *casualty, struct check_finding *finding)
{
    struct flaw *flaw = &finding->flaw;
    struct inode inode;
    for (uint64_t moment = audit_head(survey->audit);; moment = inode.version - 1) {
        if (++survey->reader_uses % USES_PER_READER == 0)
            TRY(survey_breathe(survey, "naming versions"));
        struct view view = view_of(&survey->reader, line.id, moment);
        int result = view_inode(view, casualty->ino, &inode);
        if (result < 0 || inode.change < casualty->since)
            return or_absent(result);
        bool present = line.named && inode.links && moment == audit_head(survey->audit);
        bool inherited = inode.change < line.id;
        int hit = inherited && !present ? 0 : survey_is_hit(survey, view, casualty, &inode);
        TRY(hit);
        if (hit) {
            flaw->count++;
            flaw->first = inode.links || !inode.previous ? inode.change : inode.previous;
            flaw->last = max_u64(flaw->last, flaw->first);
            finding->present |= present;
        }
        if (inherited)
            return 0;
    }
}

/* By its path of now if it has one, and else by that of when it was hit. */
static int add_located(struct survey *survey, uint64_t line, struct check_finding *finding)
{
    struct view view = survey_view(survey, line);
    const struct flaw *flaw = &finding->flaw;
    const uint64_t moments[] = {view.moment, flaw->last, flaw->first, flaw->first - 1};
    int result = 0;
    for (size_t i = 0; result == 0 && !finding->has_path && i < COUNT_OF(moments); i++)
        result = finding_locate(finding, view_at(view, moments[i]));
    int added = findings_add(survey->findings, finding);
    return result < 0 ? result : added;
}

static int report_casualty(struct survey *survey, struct surveyed_line line,
                           const struct casualty *casualty)
{
    const struct flaw first = {.first = casualty->since, .last = casualty->since};
    struct check_finding finding = {CHECK_CONTENT, .ino = casualty->ino};
    TRY(count_versions(survey, line, casualty, &finding));
    bool origin = line.id == casualty->line;
    if (finding.flaw.count == 0)
        finding.flaw = first;
    if (finding.flaw.count || (origin && casualty->unreadable))
        TRY(add_located(survey, line.id, &finding));
    if (!origin || !casualty->forgotten)
        return 0;
    return add_located(
        survey, line.id,
        &(struct check_finding){CHECK_FORGOTTEN, .flaw = first, .ino = casualty->ino});
}

struct tree_report {
    struct survey *survey;
    struct view view;
};

static int report_tree_flaw(void *context, const struct tree_flaw *flaw)
{
    const struct tree_report *report = context;
    struct slice name = slice_text(flaw->step.name);
    struct check_finding finding = {CHECK_TREE + flaw->kind, .present = true,
                                    .ino = name.size ? flaw->step.directory : flaw->ino};
    int result = finding_locate(&finding, report->view);
    put_path_name(&finding.path, name);
    finding.ino = flaw->ino;
    finding.has_path &= flaw->kind != TREE_ORPHAN;
    /* Two names of one inode are two findings. */
    finding.flaw.place = hash_mix(flaw->step.directory);
    for (size_t i = 0; i < name.size; i++)
        finding.flaw.place = hash_mix(finding.flaw.place + name.data[i]);
    int added = findings_add(report->survey->findings, &finding);
    return result < 0 ? result : added;
}

static int survey_line(struct survey *survey, struct surveyed_line line)
{
    for (size_t i = 0; i < survey->casualties.count; i++)
        TRY(report_casualty(survey, line, &survey->casualties.items[i]));
    TRY(survey_breathe(survey, "checking the tree"));
    struct tree_report report = {survey, survey_view(survey, line.id)};
    return line.named
               ? check_tree(report.view, &survey->checking->progress, report_tree_flaw, &report)
               : 0;
}

int survey_begin(struct survey *survey, struct store *store, const struct checking *checking,
                 bool mend, struct check_findings *findings)
{
    *survey = (struct survey){store, checking, .findings = findings};
    const struct auditing auditing = {
        mend,   checking->unrecovered, checking->progress, take_flaw, take_remembered,
        survey, &findings->unreadable};
    given_up_free(&findings->unreadable);
    TRY(audit_begin(store, &auditing, &survey->audit));
    findings->changes = 0;
    findings->bytes = audit_length(survey->audit);
    renew_reader(survey);
    TRY(add_line(survey, MAIN_LINE, true));
    TRY(clones_each(survey_view(survey, MAIN_LINE), add_clone, survey));
    TRY(audit_changes(survey->audit, check_change, survey));
    for (size_t i = 0; i < survey->lines.count; i++)
        TRY(survey_line(survey, survey->lines.items[i]));
    return 0;
}

struct rollback {
    struct view view;
    uint64_t head;
    struct check_findings *findings;
};

static int report_rolled_back(void *context, const struct inode *inode)
{
    const struct rollback *rollback = context;
    if (inode->change <= rollback->head)
        return 0;
    struct check_finding finding = {CHECK_ROLLED_BACK, .ino = inode->ino, .present = true};
    struct view view = inode->links ? rollback->view : view_at(rollback->view, rollback->head);
    int result = finding_locate(&finding, view);
    bool came_and_went = !inode->links && !finding.has_path;
    int added = came_and_went ? 0 : findings_add(rollback->findings, &finding);
    buffer_free(&finding.path);
    return result < 0 ? result : added;
}

int check_rolled_back(struct reader *reader, uint64_t head, struct check_findings *findings)
{
    struct rollback rollback = {view_of(reader, MAIN_LINE, PRESENT), head, findings};
    return view_inodes(rollback.view, 0, report_rolled_back, &rollback);
}

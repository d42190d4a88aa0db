#include "upkeep/check_findings.h"

#include <inttypes.h>
#include <xxhash.h>

#include "upkeep/check_tree.h"
#include "volume/labels.h"

enum outlook {
    MENDABLE,
    MAYBE_LOST,
    GONE,
};

struct kind {
    const char *name;
    enum outlook outlook;
    const char *unit; /* what `count` counts; the text follows it */
    const char *text;
    const char *remedy;
};

#define HEAL "heal it from the plain copy or the remote, or else set it aside"

static const struct kind kinds[] = {
    [FLAW_FORMAT] = {"format", MENDABLE, NULL, "damaged or missing",
                     "write it again from its other copy"},
    [FLAW_HEADS] = {"heads", MENDABLE, "record head", "damaged or missing",
                    "write them again from their spares"},
    [FLAW_SPARES] = {"spares", MENDABLE, "spare head", "damaged or missing",
                     "write them again from the log"},
    [FLAW_BLOCKS] = {"blocks", MAYBE_LOST, "block", "of data damaged or missing", HEAL},
    [FLAW_PACK] = {"pack", MENDABLE, NULL, "damaged or missing where a second copy stands in",
                   "write it again"},
    [FLAW_PACK_LOSS] = {"pack-loss", MAYBE_LOST, NULL, "some or all of it cannot be read", HEAL},
    [FLAW_INDEX] = {"index", MENDABLE, NULL, "damaged, or not what the log gives",
                    "build it again from the log"},
    [FLAW_LOST_CHANGES] = {"lost-changes", GONE, "byte", "of the log lost with every copy",
                           "write what the index remembers to the log, and set the file aside"},
    [FLAW_LOST_END] = {"lost-end", GONE, NULL, "the end of the log is lost",
                       "take note of the loss"},
    [CHECK_CONTENT] = {"content", MAYBE_LOST, "version", "cannot be read in full",
                       "heal it from the plain copy or the remote"},
    [CHECK_FORGOTTEN] = {"forgotten", GONE, NULL, "only the index remembers a change to it",
                         "write its present state to the log"},
    [CHECK_ROLLED_BACK] = {"rolled-back", GONE, NULL, "its last changes are lost",
                           "take note of the loss"},
    [CHECK_TREE +
        TREE_NO_ROOT] = {"no-root", MENDABLE, NULL, "the root directory is lost", "make it again"},
    [CHECK_TREE + TREE_DANGLING] = {"dangling", MENDABLE, NULL, "the name leads to nothing",
                                    "remove the name"},
    [CHECK_TREE + TREE_SECOND_NAME] = {"second-name", MENDABLE, NULL,
                                       "the directory has another name too", "remove this name"},
    [CHECK_TREE + TREE_ORPHAN] = {"orphan", MENDABLE, NULL, "no path leads to it",
                                  "give it a name in lost+found"},
    [CHECK_TREE + TREE_MISCOUNT] = {"miscount", MENDABLE, NULL, "its link count or size is wrong",
                                    "count again"},
};

const char *check_state_name(enum check_state state)
{
    static const char *const names[CHECK_STATES] = {"damaged", "repaired", "lost", "known"};
    return names[state];
}

static void finding_free(struct check_finding *finding)
{
    buffer_free(&finding->path);
    buffer_free(&finding->clone);
}

void findings_free(struct check_findings *findings)
{
    for (size_t i = 0; i < findings->all.count; i++)
        finding_free(&findings->all.items[i]);
    free(findings->all.items);
    map_free(&findings->identities);
    given_up_free(&findings->unreadable);
    *findings = (struct check_findings){0};
}

/* Marks are stored, so the bytes that are hashed must be the same on every machine. */
static uint64_t hash_number(uint64_t hash, uint64_t number)
{
    uint8_t bytes[sizeof number];
    store_u64(bytes, number);
    return XXH3_64bits_withSeed(bytes, sizeof bytes, hash);
}

static uint64_t hash_text(uint64_t hash, const char *text)
{
    return XXH3_64bits_withSeed(text, strlen(text), hash);
}

static uint64_t hash_subject(const struct check_finding *finding)
{
    /* Packing moves a gap in the log to another file. */
    const char *file = finding->kind == FLAW_LOST_CHANGES ? "" : finding->flaw.file;
    uint64_t hash = hash_text(hash_text(0, kinds[finding->kind].name), file);
    return hash_number(hash_number(hash, finding->line), finding->ino);
}

uint64_t finding_mark(const struct check_finding *finding)
{
    return hash_number(hash_subject(finding), finding->flaw.place) | 1;
}

static uint64_t identity_of(const struct check_finding *finding)
{
    bool heals_in_part = kinds[finding->kind].outlook == MAYBE_LOST;
    return hash_number(hash_subject(finding),
                       heals_in_part ? finding->present : finding->flaw.place) |
           1;
}

bool findings_have(const struct check_findings *findings, const struct check_finding *finding)
{
    return map_find(&findings->identities, identity_of(finding)) != NULL;
}

int findings_add(struct check_findings *findings, struct check_finding *finding)
{
    CLEANUP(finding_free) struct check_finding taken = *finding;
    finding->path = finding->clone = (struct buffer){0};
    if (findings_have(findings, &taken))
        return 0;
    TRY(buffer_status(&taken.path));
    TRY(map_put_number(&findings->identities, identity_of(&taken), 0));
    TRY(array_push(&findings->all, taken));
    taken.path = taken.clone = (struct buffer){0};
    return 0;
}

size_t findings_count(const struct check_findings *findings, enum check_state state)
{
    size_t count = 0;
    for (size_t i = 0; i < findings->all.count; i++)
        count += findings->all.items[i].state == state;
    return count;
}

int finding_locate(struct check_finding *finding, struct view view)
{
    finding->line = view.line;
    struct clone clone;
    int result = view.line == MAIN_LINE
                     ? 0
                     : clone_by_line(view_at(view, PRESENT), view.line, &finding->clone, &clone);
    TRY(or_absent(result));
    result = path_of(view, finding->ino, &finding->path);
    finding->has_path = result == 0;
    return result == -ENOENT || result == -ELOOP ? 0 : result;
}

bool finding_is_loss(const struct check_finding *finding)
{
    enum outlook outlook = kinds[finding->kind].outlook;
    return outlook == GONE || (outlook == MAYBE_LOST && !finding->present);
}

bool finding_is_final(const struct check_finding *finding)
{
    return kinds[finding->kind].outlook == GONE;
}

static bool has_moments(const struct flaw *flaw)
{
    return flaw->first && flaw->first <= flaw->last;
}

static int set_sentence(const struct check_finding *finding, json_t *row)
{
    const struct kind *kind = &kinds[finding->kind];
    const struct flaw *flaw = &finding->flaw;
    AUTO_BUFFER text = {0};
    if (kind->unit && flaw->count)
        put_format(&text, "%" PRIu64 " %s%s ", flaw->count, kind->unit, flaw->count > 1 ? "s" : "");
    else if (kind->unit)
        put_format(&text, "a state between two saves ");
    put_format(&text, "%s", kind->text);
    if (has_moments(flaw))
        put_format(&text,
                   flaw->first < flaw->last ? " (r%" PRIu64 " to r%" PRIu64 ")" : " (r%" PRIu64 ")",
                   flaw->first, flaw->last);
    TRY(buffer_status(&text));
    return json_set_bytes(row, "text", buffer_slice(&text));
}

static int set_numbered(json_t *row, const char *key, const char *prefix, uint64_t number)
{
    AUTO_BUFFER text = {0};
    put_format(&text, "%s%" PRIu64, prefix, number);
    TRY(buffer_status(&text));
    return json_set_bytes(row, key, buffer_slice(&text));
}

static int set_subject(const struct check_finding *finding, json_t *row)
{
    if (finding->flaw.file[0])
        TRY(json_set_text(row, "file", finding->flaw.file));
    if (!finding->ino)
        return 0;
    if (finding->has_path)
        TRY(json_set_bytes(row, "path",
                           finding->path.size ? buffer_slice(&finding->path) : slice_text(".")));
    if (finding->clone.size)
        TRY(json_set_bytes(row, "clone", buffer_slice(&finding->clone)));
    TRY(json_set_number(row, "inode", (int64_t)finding->ino));
    return json_set_flag(row, "present", finding->present);
}

int finding_to_json(const struct check_finding *finding, json_t *row)
{
    const struct kind *kind = &kinds[finding->kind];
    const struct flaw *flaw = &finding->flaw;
    TRY(json_set_text(row, "finding", kind->name));
    TRY(json_set_text(row, "state", check_state_name(finding->state)));
    TRY(set_subject(finding, row));
    if (kind->unit)
        TRY(json_set_number(row, "count", (int64_t)flaw->count));
    if (has_moments(flaw)) {
        TRY(set_numbered(row, "first", "r", flaw->first));
        TRY(set_numbered(row, "last", "r", flaw->last));
    }
    TRY(set_sentence(finding, row));
    return finding->state == CHECK_DAMAGED ? json_set_text(row, "remedy", kind->remedy) : 0;
}

/* Healing in place. No healer is trusted here: the stored checksums decide. */
#include <sys/stat.h>

#include "base/io.h"
#include "upkeep/check_survey.h"
#include "volume/path.h"

#define STEP_SIZE MIB

struct healing {
    struct survey *survey;
    const struct healers *healers;
    int plain; /* the file to read from, or -1 for the remote */
    uint8_t bytes[STEP_SIZE];
};

static int offer_piece(void *context, const struct piece *piece)
{
    struct healing *healing = context;
    const struct healers *healers = healing->healers;
    const struct progress *progress = &healing->survey->checking->progress;
    for (uint64_t at = piece->offset, end = at + piece->length; at < end; at += STEP_SIZE) {
        struct piece part = piece_cut(*piece, at, min_u64(end, at + STEP_SIZE));
        int result = healing->plain >= 0
                         ? read_exactly(healing->plain, at, healing->bytes, part.length)
                         : healers->fetch(healers->context, part.blob, part.skip, healing->bytes,
                                          part.length);
        TRY(result < 0 ? 0 : audit_offer(healing->survey->audit, part, healing->bytes));
        TRY(progress->step ? progress->step(progress->context, "healing", 0, 0) : 0);
    }
    return 0;
}

static int heal_piece(void *context, const struct piece *piece)
{
    struct healing *healing = context;
    return audit_unreadable(healing->survey->audit, *piece, offer_piece, healing);
}

static int heal_from_plain(struct healing *healing, uint64_t ino)
{
    struct survey *survey = healing->survey;
    TRY(survey_breathe(survey, "healing"));
    struct view view = view_of(&survey->reader, MAIN_LINE, PRESENT);
    struct inode inode;
    AUTO_BUFFER path = {0};
    int result = view_inode(view, ino, &inode);
    if (result == 0)
        result = S_ISREG(inode.mode) ? path_of(view, ino, &path) : -ENOENT;
    if (result < 0)
        return result == -ENOENT || result == -ELOOP ? 0 : result;
    const struct healers *healers = healing->healers;
    AUTO_CLOSE int plain = healers->open_plain(healers->context, &inode, buffer_slice(&path));
    healing->plain = plain;
    return plain < 0 ? 0 : view_pieces(view, ino, 0, inode.size, heal_piece, healing);
}

static int heal_from_remote(void *healing, const struct change *change)
{
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_RANGE)
            TRY(heal_piece(healing, &facts.fact.piece));
    }
    return 0;
}

int heal_in_place(struct survey *survey)
{
    AUTO_FREE struct healing *healing = malloc(sizeof *healing);
    if (!healing)
        return -ENOMEM;
    healing->survey = survey;
    healing->healers = &survey->checking->healers;
    for (size_t i = 0; healing->healers->open_plain && i < survey->casualties.count; i++)
        TRY(heal_from_plain(healing, survey->casualties.items[i].ino));
    healing->plain = -1;
    if (healing->healers->fetch && survey->casualties.count)
        TRY(audit_changes(survey->audit, heal_from_remote, healing));
    return audit_settle(survey->audit);
}

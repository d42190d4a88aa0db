/*
 * Stating the present of a damaged inode anew, in one change.
 *
 * Where no checksum is left to prove that a healer's bytes are the stored ones, they become a new
 * version, and the past stays unreadable. They go into the log first, in changes without facts, so
 * that the file goes from damaged to whole in one step. The audit keeps sweeps from taking them.
 */
#include <sys/stat.h>

#include "base/io.h"
#include "upkeep/check_survey.h"
#include "volume/path.h"

#define WINDOW_SIZE (64 * KIB)
#define STASH_SIZE (4 * MIB)

struct restatement {
    struct survey *survey;
    struct volume *volume;
    const struct casualty *casualty;
    struct view view;
    struct inode inode;
    int plain;     /* the plain file, if it is believed; else -1 */
    bool replaced; /* the pieces have a healer's bytes */

    struct pieces pieces; /* what the file is to be; those with OWN_BLOB are still in `stash` */
    struct buffer stash;
    uint64_t reached;
    uint8_t found[WINDOW_SIZE];
    uint8_t stored[WINDOW_SIZE];
};

static int begin_edit(const struct restatement *restatement, struct edit *edit)
{
    return volume_edit(restatement->volume, edit, restatement->view.line, OP_REPAIR,
                       restatement->survey->checking->caller);
}

static int write_stash(struct restatement *restatement)
{
    TRY(buffer_status(&restatement->stash));
    if (restatement->stash.size == 0)
        return 0;
    AUTO_EDIT edit;
    TRY(begin_edit(restatement, &edit));
    TRY(edit_commit(&edit, buffer_slice(&restatement->stash)));
    edit_end(&edit);
    buffer_clear(&restatement->stash);

    AUTO_READER reader;
    store_begin(restatement->survey->store, &reader);
    AUTO_LOADED loaded = {0};
    TRY(timeline_load(&reader, edit.change.number, &loaded));
    for (size_t i = 0; i < restatement->pieces.count; i++) {
        if (restatement->pieces.items[i].blob.address == OWN_BLOB)
            restatement->pieces.items[i].blob = loaded.change.blob;
    }
    return 0;
}

static int add_piece(struct restatement *restatement, struct piece piece)
{
    struct pieces *pieces = &restatement->pieces;
    if (pieces->count == 0 || !piece_continues(&pieces->items[pieces->count - 1], &piece))
        return array_push(pieces, piece);
    pieces->items[pieces->count - 1].length += piece.length;
    return 0;
}

static int add_found(struct restatement *restatement, uint64_t offset, size_t size)
{
    struct buffer *stash = &restatement->stash;
    TRY(add_piece(restatement, (struct piece){offset, size, {OWN_BLOB, 0}, (uint32_t)stash->size}));
    put_bytes(stash, slice_of(restatement->found, size));
    return stash->size < STASH_SIZE ? 0 : write_stash(restatement);
}

static int keep_going(const struct restatement *restatement)
{
    const struct progress *progress = &restatement->survey->checking->progress;
    return progress->step ? progress->step(progress->context, "healing", 0, 0) : 0;
}

/* This and the next give -ENODATA if the healers do not have the bytes. */
static int replace_part(void *context, const struct piece *bad)
{
    struct restatement *restatement = context;
    const struct healers *healers = &restatement->survey->checking->healers;
    for (uint64_t at = bad->offset, end = at + bad->length; at < end; at += WINDOW_SIZE) {
        struct piece part = piece_cut(*bad, at, min_u64(end, at + WINDOW_SIZE));
        int result = restatement->plain < 0
                         ? -ENODATA
                         : read_exactly(restatement->plain, at, restatement->found, part.length);
        if (result < 0 && healers->fetch)
            result = healers->fetch(healers->context, part.blob, part.skip, restatement->found,
                                    part.length);
        TRY(result < 0 ? -ENODATA : add_found(restatement, at, part.length));
        TRY(keep_going(restatement));
    }
    return 0;
}

/* Nothing that is stored of a suspect file can be relied on. */
static int replace_all(struct restatement *restatement)
{
    uint64_t end = restatement->inode.size;
    for (uint64_t at = 0; at < end; at += WINDOW_SIZE) {
        size_t size = min_u64(end - at, WINDOW_SIZE);
        const uint8_t *found = restatement->found;
        if (read_exactly(restatement->plain, at, restatement->found, size) < 0)
            return -ENODATA;
        if (found[0] || memcmp(found, found + 1, size - 1) != 0)
            TRY(add_found(restatement, at, size));
        TRY(keep_going(restatement));
    }
    return 0;
}

/* The piece in hand, while its unreadable parts go by. */
struct split {
    struct restatement *restatement;
    struct piece piece;
    piece_fn sound;
    piece_fn unreadable;
};

static int pass_sound(struct split *split, uint64_t until)
{
    struct piece sound = piece_cut(split->piece, split->restatement->reached, until);
    return sound.length ? split->sound(split->restatement, &sound) : 0;
}

static int pass_unreadable(void *context, const struct piece *bad)
{
    struct split *split = context;
    TRY(pass_sound(split, bad->offset));
    split->restatement->reached = bad->offset + bad->length;
    return split->unreadable ? split->unreadable(split->restatement, bad) : 0;
}

static int split_piece(void *context, const struct piece *piece)
{
    struct split *split = context;
    split->piece = *piece;
    split->restatement->reached = piece->offset;
    TRY(audit_unreadable(split->restatement->survey->audit, *piece, pass_unreadable, split));
    return pass_sound(split, piece->offset + piece->length);
}

static int split_file(struct restatement *restatement, piece_fn sound, piece_fn unreadable)
{
    return view_pieces(restatement->view, restatement->inode.ino, 0, restatement->inode.size,
                       split_piece,
                       &(struct split){restatement, .sound = sound, .unreadable = unreadable});
}

static int keep_part(void *restatement, const struct piece *piece)
{
    return add_piece(restatement, *piece);
}

static int compare_part(void *context, const struct piece *piece)
{
    struct restatement *restatement = context;
    for (uint64_t at = piece->offset, end = at + piece->length; at < end; at += WINDOW_SIZE) {
        size_t size = min_u64(end - at, WINDOW_SIZE);
        TRY(view_read(restatement->view, &restatement->inode, at, restatement->stored, size));
        if (read_exactly(restatement->plain, at, restatement->found, size) < 0 ||
            memcmp(restatement->stored, restatement->found, size) != 0)
            return -ENODATA;
        TRY(keep_going(restatement));
    }
    return 0;
}

/* 0 if the plain file has the inode's size and time, and every byte that can still be read. */
static int believe_plain(struct restatement *restatement)
{
    const struct inode *inode = &restatement->inode;
    struct stat status;
    if (restatement->plain < 0 || fstat(restatement->plain, &status) < 0 ||
        (uint64_t)status.st_size != inode->size || !timespec_equal(status.st_mtim, inode->mtime))
        return -ENODATA;
    int result = inode->suspect ? 0 : split_file(restatement, compare_part, NULL);
    return result == -EIO ? -ENODATA : result;
}

static int open_plain(const struct restatement *restatement)
{
    const struct healers *healers = &restatement->survey->checking->healers;
    AUTO_BUFFER path = {0};
    TRY(healers->open_plain ? path_of(restatement->view, restatement->inode.ino, &path) : -ENOENT);
    return healers->open_plain(healers->context, &restatement->inode, buffer_slice(&path));
}

static int replace_content(struct restatement *restatement)
{
    AUTO_CLOSE int plain = open_plain(restatement);
    restatement->plain = plain;
    int result = believe_plain(restatement);
    if (result == -ENODATA)
        restatement->plain = -1;
    else
        TRY(result);
    if (restatement->inode.suspect)
        TRY(restatement->plain < 0 ? -ENODATA : replace_all(restatement));
    else
        TRY(split_file(restatement, keep_part, replace_part));
    /* The file must not have changed while it was read. */
    struct stat status;
    if (restatement->plain >= 0 &&
        (fstat(plain, &status) < 0 || !timespec_equal(status.st_mtim, restatement->inode.mtime)))
        return -ENODATA;
    return write_stash(restatement);
}

static void state_pieces(const struct restatement *restatement, struct edit *edit,
                         struct inode *inode)
{
    uint64_t reached = 0;
    inode->stored = 0;
    for (size_t i = 0; i < restatement->pieces.count; i++) {
        struct piece piece = restatement->pieces.items[i];
        edit_range(edit, inode->ino,
                   (struct piece){.offset = reached, .length = piece.offset - reached});
        edit_range(edit, inode->ino, piece);
        reached = piece.offset + piece.length;
        inode->stored += piece.length;
    }
    edit_range(edit, inode->ino,
               (struct piece){.offset = reached, .length = FILE_SIZE_LIMIT - reached});
}

struct naming {
    struct edit *edit;
    const struct casualty *casualty;
};

static int state_name(void *context, const struct entry *entry)
{
    const struct naming *naming = context;
    if (entry->change >= naming->casualty->since)
        edit_name(naming->edit, naming->casualty->ino, entry->name, entry->target, entry->type);
    return 0;
}

static int state_attributes(struct edit *edit, const struct casualty *casualty)
{
    for (struct decoder names = decoder_of(buffer_slice(&casualty->attributes)); names.rest.size;) {
        struct slice name = get_string(&names);
        struct slice value;
        int result = view_attribute(edit->view, casualty->ino, name, &value);
        TRY(or_absent(result));
        edit_attribute(edit, casualty->ino, name, result == 0 ? &value : NULL);
    }
    return 0;
}

static int state_inode(struct restatement *restatement)
{
    const struct casualty *casualty = restatement->casualty;
    AUTO_EDIT edit;
    TRY(begin_edit(restatement, &edit));
    struct inode inode;
    TRY(view_inode(edit.view, casualty->ino, &inode));
    /* If a program has changed it meanwhile, the pieces are no longer what it holds. */
    bool replaced = restatement->replaced && inode.change == restatement->inode.change;
    if (!replaced && !casualty->forgotten)
        return 0;
    bool has_pieces = S_ISREG(inode.mode) && inode.links && (replaced || !inode.suspect);
    if (has_pieces && !replaced) {
        restatement->pieces.count = 0;
        TRY(view_pieces(edit.view, inode.ino, 0, inode.size, keep_part, restatement));
    }
    if (has_pieces)
        state_pieces(restatement, &edit, &inode);
    if (S_ISDIR(inode.mode))
        TRY(view_list_all(edit.view, inode.ino, 0, state_name, &(struct naming){&edit, casualty}));
    TRY(state_attributes(&edit, casualty));
    inode.version = replaced ? edit.change.number : inode.version;
    edit_inode(&edit, &inode);
    return volume_commit(restatement->volume, &edit);
}

static int restate(struct restatement *restatement, bool forgotten_too)
{
    const struct casualty *casualty = restatement->casualty;
    struct inode *inode = &restatement->inode;
    int result = view_inode(restatement->view, casualty->ino, inode);
    if (result < 0 || inode->change < casualty->since)
        return or_absent(result);
    int hit = inode->links && S_ISREG(inode->mode)
                  ? survey_is_hit(restatement->survey, restatement->view, casualty, inode)
                  : 0;
    TRY(hit);
    restatement->pieces.count = 0;
    buffer_clear(&restatement->stash);
    result = hit ? replace_content(restatement) : -ENODATA;
    TRY(result == -ENODATA ? 0 : result);
    restatement->replaced = result == 0;
    return restatement->replaced || (forgotten_too && casualty->forgotten)
               ? state_inode(restatement)
               : 0;
}

static int restate_settings(struct survey *survey, struct volume *volume)
{
    AUTO_EDIT edit;
    TRY(volume_edit(volume, &edit, MAIN_LINE, OP_REPAIR, survey->checking->caller));
    for (struct decoder names = decoder_of(buffer_slice(&survey->settings)); names.rest.size;) {
        struct slice name = get_string(&names);
        struct slice value;
        int result = view_setting(edit.view, name, &value);
        TRY(or_absent(result));
        edit_setting(&edit, name, result == 0 ? &value : NULL);
    }
    return edit.started ? edit_commit(&edit, NO_DATA) : 0;
}

static int restate_line(struct restatement *restatement, uint64_t line, bool forgotten_too)
{
    struct survey *survey = restatement->survey;
    for (size_t i = 0; i < survey->casualties.count; i++) {
        TRY(survey_breathe(survey, "healing"));
        restatement->casualty = &survey->casualties.items[i];
        restatement->view = view_of(&survey->reader, line, PRESENT);
        TRY(restate(restatement, forgotten_too));
    }
    return 0;
}

/* The main line comes last: until then its plain files can also serve the clones. */
int restate_present(struct survey *survey, struct volume *volume, bool forgotten_too)
{
    AUTO_FREE struct restatement *restatement = calloc(1, sizeof *restatement);
    if (!restatement)
        return -ENOMEM;
    restatement->survey = survey;
    restatement->volume = volume;
    int result = forgotten_too ? restate_settings(survey, volume) : 0;
    for (size_t i = survey->lines.count; result == 0 && i-- > 0;) {
        if (survey->lines.items[i].named)
            result = restate_line(restatement, survey->lines.items[i].id, forgotten_too);
    }
    free(restatement->pieces.items);
    buffer_free(&restatement->stash);
    return result;
}

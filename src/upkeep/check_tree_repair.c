/*
 * Programs go on working while a tree is repaired, so each edit first makes sure that its flaw is
 * still there. Names are put right first; the next round then finds the counts that they upset.
 */
#include <inttypes.h>
#include <sys/stat.h>

#include "store/content.h"
#include "upkeep/check_tree.h"

#define ROUND_LIMIT 4
#define LOST_AND_FOUND "lost+found"
#define OLD_NAME_LIMIT 200

struct mending {
    struct volume *volume;
    const struct tree_flaw *flaw;
    struct edit edit;
};

static struct inode new_directory(const struct mending *mending, uint64_t ino, uint32_t permissions)
{
    struct timespec now = mending->edit.now;
    return (struct inode){ino,        S_IFDIR | permissions, mending->volume->owner, getegid(),
                          .links = 2, .atime = now,          .mtime = now,           .ctime = now};
}

static int make_root(struct mending *mending)
{
    struct inode root = new_directory(mending, ROOT_INO, 0755);
    edit_inode(&mending->edit, &root);
    return 0;
}

static int restate_inode(struct edit *edit, uint64_t ino)
{
    struct inode inode;
    int result = view_inode(edit->view, ino, &inode);
    if (result == 0)
        edit_inode(edit, &inode);
    return or_absent(result);
}

static int drop_name(struct mending *mending)
{
    struct edit *edit = &mending->edit;
    const struct tree_flaw *flaw = mending->flaw;
    struct slice name = slice_text(flaw->step.name);
    struct entry entry;
    TRY(view_lookup(edit->view, flaw->step.directory, name, &entry));
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(edit->view, flaw->ino, &names));
    if (entry.target != flaw->ino || (flaw->kind == TREE_SECOND_NAME && names.count < 2))
        return 0;
    edit_name(edit, flaw->step.directory, name, 0, 0);
    TRY(flaw->ino == flaw->step.directory ? 0 : restate_inode(edit, flaw->ino));
    return restate_inode(edit, flaw->step.directory);
}

/*
 * What hid an orphan from other users is gone, so it goes only where they cannot enter. Returns 1
 * for a directory that is yet to be made under `name`.
 */
static int find_shelter(struct mending *mending, struct buffer *name, struct inode *shelter)
{
    struct edit *edit = &mending->edit;
    for (unsigned number = 0;; number++) {
        buffer_clear(name);
        put_format(name, number ? LOST_AND_FOUND ".%u" : LOST_AND_FOUND, number);
        TRY(buffer_status(name));
        struct entry entry;
        int result = view_lookup(edit->view, ROOT_INO, buffer_slice(name), &entry);
        if (result == -ENOENT) {
            *shelter = new_directory(mending, 0, 0700);
            TRY(volume_new_ino(mending->volume, edit, &shelter->ino));
            return 1;
        }
        if (result == 0)
            result = view_inode(edit->view, entry.target, shelter);
        TRY(or_absent(result));
        if (result == 0 && shelter->mode == (S_IFDIR | 0700) && shelter->links &&
            shelter->uid == mending->volume->owner)
            return 0;
    }
}

struct last_name {
    uint64_t change;
    struct step step;
};

static int take_last_name(void *context, const struct link *link)
{
    struct last_name *last = context;
    if (link->change > last->change)
        *last = (struct last_name){link->change, step_of(link->directory, link->name)};
    return 0;
}

static int name_orphan(struct view view, uint64_t ino, uint64_t shelter, struct buffer *name)
{
    struct last_name last = {0};
    TRY(view_links(view, ino, take_last_name, &last));
    for (unsigned number = 0;; number++) {
        buffer_clear(name);
        put_format(name, "%" PRIu64, ino);
        if (number)
            put_format(name, ".%u", number);
        if (last.change)
            put_format(name, "-%.*s", OLD_NAME_LIMIT, last.step.name);
        TRY(buffer_status(name));
        struct entry entry;
        int result = view_lookup(view, shelter, buffer_slice(name), &entry);
        if (result < 0)
            return or_absent(result);
    }
}

static void add_entry(struct edit *edit, struct inode *directory, struct slice name,
                      const struct inode *inode)
{
    edit_name(edit, directory->ino, name, inode->ino, inode->mode);
    directory->size++;
    directory->links += S_ISDIR(inode->mode);
    directory->mtime = directory->ctime = edit->now;
    directory->version = edit->change.number;
}

/* Its names, if it has any, are in removed directories or in a cycle. */
static int drop_old_names(struct edit *edit, uint64_t ino)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(edit->view, ino, &names));
    for (size_t i = 0; i < names.count; i++) {
        uint64_t directory = names.items[i].directory;
        edit_name(edit, directory, slice_text(names.items[i].name), 0, 0);
        if (directory != ino && (i == 0 || directory != names.items[i - 1].directory))
            TRY(restate_inode(edit, directory));
    }
    return 0;
}

static int adopt(struct mending *mending)
{
    struct edit *edit = &mending->edit;
    struct inode orphan;
    struct inode root;
    struct inode shelter;
    AUTO_BUFFER name = {0};
    TRY(view_inode(edit->view, mending->flaw->ino, &orphan));
    TRY(view_inode(edit->view, ROOT_INO, &root));
    int reachable = path_of(edit->view, orphan.ino, &name);
    if (reachable != -ENOENT && reachable != -ELOOP)
        return reachable;
    int is_new = orphan.links ? find_shelter(mending, &name, &shelter) : -ENOENT;
    TRY(is_new);
    if (is_new) {
        add_entry(edit, &root, buffer_slice(&name), &shelter);
        edit_inode(edit, &root);
    }
    TRY(drop_old_names(edit, orphan.ino));
    TRY(name_orphan(edit->view, orphan.ino, shelter.ino, &name));
    add_entry(edit, &shelter, buffer_slice(&name), &orphan);
    edit_inode(edit, &shelter);
    edit_inode(edit, &orphan);
    return 0;
}

static int count_entry(void *context, const struct entry *entry)
{
    struct inode *directory = context;
    directory->size++;
    directory->links += S_ISDIR(entry->type);
    return 0;
}

static int count_names(struct view view, struct inode *inode)
{
    AUTO_ARRAY struct steps names = {0};
    TRY(path_names(view, inode->ino, &names));
    uint32_t count = 0;
    for (size_t i = 0; i < names.count; i++) {
        struct inode directory = {0};
        TRY(or_absent(view_inode(view, names.items[i].directory, &directory)));
        count += directory.links > 0;
    }
    inode->links = count ? count : 1;
    return 0;
}

static int recount(struct mending *mending)
{
    struct edit *edit = &mending->edit;
    struct inode inode;
    TRY(view_inode(edit->view, mending->flaw->ino, &inode));
    if (inode.links == 0)
        return 0;
    if (S_ISDIR(inode.mode)) {
        inode.size = 0;
        inode.links = 2;
        TRY(view_list(edit->view, inode.ino, 0, count_entry, &inode));
    } else {
        TRY(count_names(edit->view, &inode));
    }
    if (S_ISREG(inode.mode)) {
        TRY(view_stored(edit->view, inode.ino, 0, inode.size, &inode.stored));
        edit_range(edit, inode.ino,
                   (struct piece){.offset = inode.size, .length = FILE_SIZE_LIMIT - inode.size});
    }
    edit_inode(edit, &inode);
    return 0;
}

static int mend(struct volume *volume, uint64_t line, const struct caller *caller,
                const struct tree_flaw *flaw)
{
    static int (*const remedies[])(struct mending *) = {
        [TREE_NO_ROOT] = make_root, [TREE_DANGLING] = drop_name, [TREE_SECOND_NAME] = drop_name,
        [TREE_ORPHAN] = adopt,      [TREE_MISCOUNT] = recount,
    };
    struct mending mending = {.volume = volume, .flaw = flaw};
    int result = volume_edit(volume, &mending.edit, line, OP_REPAIR, caller);
    if (result == 0)
        result = remedies[flaw->kind](&mending);
    if (result == 0 && mending.edit.started)
        result = volume_commit(volume, &mending.edit);
    edit_end(&mending.edit);
    return or_absent(result);
}

struct tree_flaws ARRAY(struct tree_flaw);

static int keep_flaw(void *flaws, const struct tree_flaw *flaw)
{
    return array_push((struct tree_flaws *)flaws, *flaw);
}

static int find_flaws(struct store *store, uint64_t line, const struct progress *progress,
                      struct tree_flaws *flaws)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    flaws->count = 0;
    return check_tree(view_of(&reader, line, PRESENT), progress, keep_flaw, flaws);
}

int repair_tree(struct volume *volume, uint64_t line, const struct caller *caller,
                const struct progress *progress)
{
    AUTO_ARRAY struct tree_flaws flaws = {0};
    for (size_t round = 0; round < ROUND_LIMIT && (round == 0 || flaws.count); round++) {
        TRY(find_flaws(volume->store, line, progress, &flaws));
        for (size_t i = 0; i < flaws.count; i++) {
            TRY(mend(volume, line, caller, &flaws.items[i]));
            if (flaws.items[i].kind == TREE_NO_ROOT)
                break; /* the names in it have not been followed */
        }
    }
    return 0;
}

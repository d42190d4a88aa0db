#include "plain/scan.h"

#include <fcntl.h>
#include <xxhash.h>

#include "plain/batch.h"
#include "plain/bytes.h"
#include "plain/ledger.h"
#include "plain/leftover.h"
#include "store/content.h"
#include "volume/path.h"

#define READ_ATTEMPTS 3

/* A name with hard links, put off until the names that are as they were have been seen. */
struct later {
    uint64_t directory;
    uint64_t known;
    size_t path; /* where it starts in `later_paths` */
};

struct scan {
    struct copy *copy;
    const struct scan_request *request;
    struct scan_counts *counts;
    struct batch batch;
    struct buffer path;
    int refusal; /* the failure of request->found */

    /* Only for files with several names, on either side. */
    struct map claims;  /* by plain inode number, the inode that it is */
    struct map claimed; /* by inode, the stamp that its plain file had, without a state */
    struct ARRAY(struct later) later;
    struct buffer later_paths;
    bool is_last_round;
};

static void scan_free(struct scan *scan)
{
    batch_free(&scan->batch);
    buffer_free(&scan->path);
    map_free(&scan->claims);
    map_free(&scan->claimed);
    free(scan->later.items);
    buffer_free(&scan->later_paths);
}

/* One name that is being looked at. */
struct visit {
    struct node *parent;
    uint64_t directory;
    const char *name;
    struct state known;
    uint64_t stamp;
};

/* The entries of a directory at the base. */
struct listed {
    uint64_t hash;
    uint64_t target;
    size_t name;
    bool met;
};

struct listing {
    struct ARRAY(struct listed) entries; /* by hash */
    struct buffer names;
};

static void listing_free(struct listing *listing)
{
    free(listing->entries.items);
    buffer_free(&listing->names);
}

static int add_listed(void *context, const struct entry *entry)
{
    struct listing *listing = context;
    struct listed listed = {XXH3_64bits(entry->name.data, entry->name.size), entry->target,
                            listing->names.size, false};
    put_bytes(&listing->names, entry->name);
    put_u8(&listing->names, 0);
    return array_push(&listing->entries, listed);
}

static int by_hash(const void *a, const void *b)
{
    return compare_u64(((const struct listed *)a)->hash, ((const struct listed *)b)->hash);
}

static int listing_load(struct copy *copy, uint64_t directory, struct listing *listing)
{
    TRY(view_list(copy_view(copy, copy->standing.base), directory, 0, add_listed, listing));
    array_sort(&listing->entries, by_hash);
    return buffer_status(&listing->names);
}

static const char *name_of(const struct listing *listing, const struct listed *listed)
{
    return (const char *)listing->names.data + listed->name;
}

/* What the name held, or 0. */
static uint64_t listing_meet(struct listing *listing, const char *name)
{
    uint64_t hash = XXH3_64bits(name, strlen(name));
    struct listed *entries = listing->entries.items;
    size_t low = 0;
    for (size_t high = listing->entries.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (entries[middle].hash < hash)
            low = middle + 1;
        else
            high = middle;
    }
    for (; low < listing->entries.count && entries[low].hash == hash; low++) {
        if (strcmp(name_of(listing, &entries[low]), name) == 0) {
            entries[low].met = true;
            return entries[low].target;
        }
    }
    return 0;
}

static int tell(struct scan *scan, enum finding finding, const char *cause)
{
    struct scan_counts *counts = scan->counts;
    uint64_t *const tallies[] = {[FOUND_ADDED] = &counts->added,
                                 [FOUND_CHANGED] = &counts->changed,
                                 [FOUND_REMOVED] = &counts->removed,
                                 [FOUND_SKIPPED] = &counts->skipped};
    ++*tallies[finding];
    const struct scan_request *request = scan->request;
    TRY(buffer_status(&scan->path));
    if (request->found)
        scan->refusal = request->found(request->context, finding, buffer_slice(&scan->path), cause);
    return scan->refusal;
}

static int bind(struct scan *scan, const struct visit *visit, uint64_t target)
{
    return batch_bind(&scan->batch, &(struct binding){visit->directory, visit->name,
                                                      visit->known.inode, .target = target});
}

static int restamp(struct scan *scan, uint64_t ino, uint64_t stamp)
{
    return scan->request->dry_run ? 0 : stamp_put(scan->copy, ino, stamp);
}

static int owe(struct scan *scan, uint64_t ino)
{
    return map_put_number(&scan->copy->owed, ino, 0);
}

static int load_known(struct scan *scan, uint64_t ino, struct visit *visit)
{
    struct copy *copy = scan->copy;
    TRY(copy_step(copy, 0));
    TRY(state_load(copy, ino, copy->standing.base, &visit->known));
    visit->stamp = 0;
    if (ino && !visit->known.inode.ino) /* damage took it; the name can still be given anew */
        visit->known.inode.ino = ino;
    return ino ? stamp_get(copy, ino, &visit->stamp) : 0;
}

static int vanish(struct scan *scan, uint64_t directory, const char *name, uint64_t ino);

/* Removes the entries that were not met. The result is 1 if any of them has to stay. */
static int vanish_entries(struct scan *scan, uint64_t directory, const struct listing *listing)
{
    int stays = 0;
    for (size_t i = 0; i < listing->entries.count; i++) {
        const struct listed *listed = &listing->entries.items[i];
        if (listed->met)
            continue;
        size_t size = scan->path.size;
        put_path_name(&scan->path, slice_text(name_of(listing, listed)));
        int result = vanish(scan, directory, name_of(listing, listed), listed->target);
        scan->path.size = size;
        TRY(result);
        stays |= result;
    }
    return stays;
}

/* What the name held is not there. The result is 1 if that is not the user's doing. */
static int give_up(struct scan *scan, const struct visit *visit)
{
    const struct inode *inode = &visit->known.inode;
    CLEANUP(listing_free) struct listing listing = {0};
    TRY(S_ISDIR(inode->mode) ? listing_load(scan->copy, inode->ino, &listing) : 0);
    int stays = vanish_entries(scan, inode->ino, &listing);
    TRY(stays);
    if (!stays && visit->stamp && !(visit->stamp & LACKS_LINKS && inode->links > 1))
        return 0;
    TRY(owe(scan, inode->ino));
    return 1;
}

static int vanish(struct scan *scan, uint64_t directory, const char *name, uint64_t ino)
{
    struct visit visit = {.directory = directory, .name = name};
    TRY(load_known(scan, ino, &visit));
    int stays = give_up(scan, &visit);
    if (stays)
        return stays;
    TRY(bind(scan, &visit, 0));
    TRY(tell(scan, FOUND_REMOVED, NULL));
    return batch_commit(&scan->batch, false);
}

static int claim(struct scan *scan, const struct visit *visit, const struct stat *status,
                 uint64_t ino, bool steady)
{
    if (S_ISDIR(status->st_mode) || (status->st_nlink < 2 && visit->known.inode.links < 2))
        return 0;
    TRY(map_put_number(&scan->claims, status->st_ino, ino));
    return map_put_number(&scan->claimed, ino, steady ? stamp_of(status, 0, 0) : 0);
}

static int put_off(struct scan *scan, const struct visit *visit)
{
    struct later later = {visit->directory, visit->known.inode.ino, scan->later_paths.size};
    put_bytes(&scan->later_paths, buffer_slice(&scan->path));
    put_u8(&scan->later_paths, 0);
    return array_push(&scan->later, later);
}

static int scan_directory(struct scan *scan, struct node *node, uint64_t ino, bool is_new);

/* The node is the inode that the name held, maybe edited. */
static int update(struct scan *scan, const struct visit *visit, struct node *node)
{
    const struct inode *known = &visit->known.inode;
    struct reading reading = {.lacks = stamp_lacks(visit->stamp)};
    if (node->status.st_nlink == known->links)
        reading.lacks &= ~(unsigned)LACKS_LINKS;
    TRY(batch_read(&scan->batch, node, &visit->known, &reading));
    TRY(claim(scan, visit, &node->status, known->ino, reading.steady));
    if (reading.changed)
        return S_ISDIR(known->mode) ? 0 : tell(scan, FOUND_CHANGED, NULL);
    return restamp(scan, known->ino,
                   reading.steady ? stamp_of(&node->status, known->change, reading.lacks)
                                  : STAMP_SEEN | reading.lacks);
}

static int check_listable(struct node *directory)
{
    TRY(node_grant(directory, S_IRUSR | S_IXUSR));
    return system_result(faccessat(directory->fd, ".", R_OK | X_OK, AT_EACCESS));
}

/* The node is another file than the name held, if it held any. */
static int replace(struct scan *scan, const struct visit *visit, struct node *node)
{
    bool is_directory = S_ISDIR(node->status.st_mode);
    /* A directory that cannot be listed must not pass for an empty one. */
    TRY(is_directory ? check_listable(node) : 0);
    struct reading reading = {0};
    TRY(batch_read(&scan->batch, node, &(struct state){0}, &reading));
    TRY(claim(scan, visit, &node->status, reading.ino, reading.steady));
    TRY(bind(scan, visit, reading.ino));
    TRY(tell(scan, visit->known.inode.ino ? FOUND_CHANGED : FOUND_ADDED, NULL));
    return is_directory ? scan_directory(scan, node, reading.ino, true) : 0;
}

static int link_to(struct scan *scan, const struct visit *visit, const struct node *node,
                   uint64_t ino)
{
    struct state target;
    TRY(state_load(scan->copy, ino, scan->copy->standing.base, &target));
    bool fits = map_find(&scan->claimed, ino)->number == stamp_of(&node->status, 0, 0);
    TRY(batch_bind(&scan->batch,
                   &(struct binding){visit->directory, visit->name, visit->known.inode, ino,
                                     target.inode.change, fits ? &node->status : NULL}));
    return tell(scan, visit->known.inode.ino ? FOUND_CHANGED : FOUND_ADDED, NULL);
}

/* A file that the name held before and that has the same type. */
static int visit_again(struct scan *scan, const struct visit *visit, struct node *node)
{
    const struct inode *known = &visit->known.inode;
    bool taken = map_find(&scan->claimed, known->ino);
    if (inode_check_content(known) < 0) /* only a new inode is free of the damage */
        return replace(scan, visit, node);
    if (S_ISREG(known->mode) && !taken && (known->links < 2 || scan->is_last_round))
        return update(scan, visit, node);
    int equal = bytes_equal(node, &visit->known);
    TRY(equal);
    if (equal && !taken)
        return update(scan, visit, node);
    /* A copy of the tree may have lost its hard links. That is no edit, now or at a later mount. */
    if (equal && (scan->copy->moved || visit->stamp & LACKS_LINKS))
        return restamp(scan, known->ino, visit->stamp | STAMP_SEEN | LACKS_LINKS);
    return S_ISREG(known->mode) && !scan->is_last_round ? put_off(scan, visit)
                                                        : replace(scan, visit, node);
}

static int visit_node(struct scan *scan, const struct visit *visit, struct node *node)
{
    const struct inode *known = &visit->known.inode;
    const struct stat *status = &node->status;
    int left_over = leftover_is(node, visit->directory, visit->name);
    TRY(left_over);
    if (left_over)
        return known->ino ? owe(scan, known->ino) : 0;
    bool same_type = (known->mode & S_IFMT) == (status->st_mode & S_IFMT);
    if (same_type && S_ISDIR(known->mode)) {
        TRY(update(scan, visit, node));
        return scan_directory(scan, node, known->ino, false);
    }
    const struct map_slot *claim = map_find(&scan->claims, status->st_ino);
    if (claim && claim->number == known->ino)
        return 0;
    if (same_type && !claim)
        return visit_again(scan, visit, node);
    if (!claim && !S_ISDIR(status->st_mode) && status->st_nlink > 1 && !scan->is_last_round)
        return put_off(scan, visit);
    int stays = S_ISDIR(known->mode) ? give_up(scan, visit) : 0;
    if (stays)
        return stays < 0 ? stays : 0;
    return claim ? link_to(scan, visit, node, claim->number) : replace(scan, visit, node);
}

/* Most files end here, at the cost of one system call. */
static int visit_name(struct scan *scan, const struct visit *visit)
{
    const struct inode *known = &visit->known.inode;
    struct stat status;
    TRY(node_grant(visit->parent, S_IXUSR));
    TRY(system_result(
        fstatat(visit->parent->fd, visit->name, &status, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT)));
    if (known->ino && !S_ISDIR(status.st_mode) &&
        stamp_fits(visit->stamp, &status, known->change)) {
        scan->copy->done += known->stored;
        return claim(scan, visit, &status, known->ino, true);
    }
    AUTO_NODE node = {0};
    TRY(node_open(visit->parent, visit->name, status.st_mode, &node));
    return visit_node(scan, visit, &node);
}

/* A name that goes while it is looked at is left for the next scan. */
static int visit_or_skip(struct scan *scan, struct visit *visit, uint64_t known)
{
    TRY(load_known(scan, known, visit));
    int result = -EAGAIN;
    for (int i = 0; result == -EAGAIN && i < READ_ATTEMPTS; i++)
        result = or_absent(visit_name(scan, visit));
    if (result < 0 && is_local(scan->copy, result) && !scan->refusal && !scan->batch.no_room)
        result = tell(scan, FOUND_SKIPPED, scan_cause(result));
    return result < 0 ? result : batch_commit(&scan->batch, false);
}

static int scan_directory(struct scan *scan, struct node *node, uint64_t ino, bool is_new)
{
    AUTO_BUFFER names = {0};
    CLEANUP(listing_free) struct listing listing = {0};
    TRY(node_list(node, ino == ROOT_INO, &names));
    TRY(is_new ? 0 : listing_load(scan->copy, ino, &listing));
    for (size_t at = 0; at < names.size;) {
        struct visit visit = {node, ino, .name = (const char *)names.data + at};
        at += strlen(visit.name) + 1;
        size_t size = scan->path.size;
        put_path_name(&scan->path, slice_text(visit.name));
        int result = visit_or_skip(scan, &visit, listing_meet(&listing, visit.name));
        scan->path.size = size;
        TRY(result);
    }
    int result = vanish_entries(scan, ino, &listing);
    return result < 0 ? result : 0;
}

static int visit_later(struct scan *scan, const struct later *later)
{
    struct slice path = slice_text((const char *)scan->later_paths.data + later->path);
    TRY(buffer_set(&scan->path, path));
    AUTO_NODE parent = {0};
    int result = node_open_directory(scan->copy, path_parent(path), &parent);
    if (result < 0)
        return is_local(scan->copy, result) ? 0 : result;
    struct visit visit = {&parent, later->directory, .name = (const char *)path_name(path).data};
    return visit_or_skip(scan, &visit, later->known);
}

/* Names that were there come first, so that a new link leads to the old file and its history. */
static int last_round(struct scan *scan)
{
    TRY(buffer_status(&scan->later_paths));
    scan->is_last_round = true;
    for (int is_new = 0; is_new <= 1; is_new++) {
        for (size_t i = 0; i < scan->later.count; i++) {
            const struct later *later = &scan->later.items[i];
            TRY((later->known == 0) == is_new ? visit_later(scan, later) : 0);
        }
    }
    return 0;
}

static int scan_root(struct scan *scan)
{
    AUTO_NODE root = {0};
    struct visit visit = {0};
    TRY(node_open_root(scan->copy, &root));
    TRY(load_known(scan, ROOT_INO, &visit));
    TRY(update(scan, &visit, &root));
    return scan_directory(scan, &root, ROOT_INO, false);
}

static int scan_all(struct scan *scan)
{
    TRY(scan_root(scan));
    TRY(last_round(scan));
    return batch_commit(&scan->batch, true);
}

int scan_run(struct copy *copy, const struct scan_request *request, struct scan_counts *counts)
{
    struct standing *standing = &copy->standing;
    CLEANUP(scan_free)
    struct scan scan = {copy, request, counts,
                        .batch = {copy, standing->read_in ? OP_SCAN : OP_IMPORT, request->actor,
                                  .moves_base = true, .dry_run = request->dry_run}};
    copy->stage = standing->read_in ? "scanning" : "reading in";
    copy->done = 0;
    copy->total = request->bytes;
    int result = scan_all(&scan);
    int mended = nodes_mend(copy);
    if (copy->pending.count || scan.batch.changes.count)
        TRY(standing_save(copy));
    return result < 0 ? result : mended;
}

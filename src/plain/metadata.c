#include "plain/metadata.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include "plain/ledger.h"
#include "volume/acl.h"
#include "volume/live.h"
#include "volume/path.h"

#define SET_IDS ((mode_t)(S_ISUID | S_ISGID))

int state_load(struct copy *copy, uint64_t ino, uint64_t moment, struct state *state)
{
    *state = (struct state){.moment = moment};
    int result = ino ? view_inode(copy_view(copy, moment), ino, &state->inode) : -ENOENT;
    if (result < 0 || state->inode.links == 0)
        state->inode = (struct inode){0};
    return or_absent(result);
}

void put_attribute(struct buffer *list, struct attribute attribute)
{
    put_string(list, attribute.name);
    put_u8(list, attribute.present);
    put_string(list, attribute.value);
}

bool attributes_next(struct decoder *list, struct attribute *attribute)
{
    if (list->rest.size == 0)
        return false;
    attribute->name = get_string(list);
    attribute->present = get_u8(list);
    attribute->value = get_string(list);
    return true;
}

static bool find_attribute(const struct buffer *list, struct slice name, struct slice *value)
{
    struct attribute attribute;
    for (struct decoder rest = decoder_of(buffer_slice(list));
         attributes_next(&rest, &attribute);) {
        if (slice_equal(attribute.name, name)) {
            *value = attribute.value;
            return true;
        }
    }
    return false;
}

/* A security label is the policy's affair, and differs beneath and on the mount. */
static bool is_followed(struct slice name)
{
    return name.size && !slice_is(name, "security.selinux");
}

static int add_stored(void *list, struct slice name, struct slice value)
{
    if (is_followed(name))
        put_attribute(list, (struct attribute){name, true, value});
    return buffer_status(list);
}

static int load_attributes(struct copy *copy, const struct state *state, struct buffer *list)
{
    if (!state->inode.ino)
        return 0;
    return view_attributes(copy_view(copy, state->moment), state->inode.ino, add_stored, list);
}

static int read_attributes(struct node *node, struct buffer *list)
{
    char *names = (char *)node->copy->windows[0];
    uint8_t *value = node->copy->windows[1];
    /* Asking for the size first spares the kernel a large buffer for each file that has none. */
    ssize_t size = node->readable ? flistxattr(node->fd, NULL, 0) : listxattr(node->path, NULL, 0);
    if (size > 0)
        size = listxattr(node->path, names, XATTR_LIST_MAX);
    TRY(system_result(size));
    for (const char *name = names; name < names + size; name += strlen(name) + 1) {
        if (!is_followed(slice_text(name)))
            continue;
        TRY(strncmp(name, "user.", strlen("user.")) == 0 ? node_grant(node, S_IRUSR) : 0);
        ssize_t length = getxattr(node->path, name, value, XATTR_SIZE_MAX);
        if (length < 0 && errno == ENODATA)
            continue;
        TRY(system_result(length));
        struct slice bytes = slice_of(value, (size_t)length);
        AUTO_BUFFER lowered = {0};
        if (slice_equal(slice_text(name), ACL_ACCESS)) { /* it mirrors a lifted mode */
            TRY(acl_with_mode(bytes, node->status.st_mode, &lowered));
            bytes = buffer_slice(&lowered);
        }
        put_attribute(list, (struct attribute){slice_text(name), true, bytes});
    }
    return buffer_status(list);
}

static void put_differences(struct buffer *changes, const struct buffer *from,
                            const struct buffer *to, bool removals)
{
    struct attribute each;
    struct slice other;
    for (struct decoder rest = decoder_of(buffer_slice(from)); attributes_next(&rest, &each);) {
        if (removals && !find_attribute(to, each.name, &other))
            put_attribute(changes, (struct attribute){.name = each.name});
    }
    for (struct decoder rest = decoder_of(buffer_slice(to)); attributes_next(&rest, &each);) {
        if (!find_attribute(from, each.name, &other) || !slice_equal(other, each.value))
            put_attribute(changes, each);
    }
}

static struct inode inode_of(const struct stat *status, const struct inode *known, unsigned lacks)
{
    bool is_device = S_ISCHR(status->st_mode) || S_ISBLK(status->st_mode);
    lacks = known->ino ? lacks : 0;
    return (struct inode){
        .ino = known->ino,
        .mode = lacks & LACKS_MODE ? known->mode : status->st_mode,
        .uid = lacks & LACKS_OWNER ? known->uid : status->st_uid,
        .gid = lacks & LACKS_OWNER ? known->gid : status->st_gid,
        .size =
            S_ISREG(status->st_mode) || S_ISLNK(status->st_mode) ? (uint64_t)status->st_size : 0,
        .device = is_device ? status->st_rdev : 0,
        .atime = status->st_atim,
        .mtime = lacks & LACKS_TIME ? known->mtime : status->st_mtim,
        .ctime = status->st_ctim,
    };
}

int metadata_read(struct node *node, const struct state *known, unsigned lacks, struct inode *inode,
                  struct buffer *changes)
{
    AUTO_BUFFER stored = {0};
    AUTO_BUFFER plain = {0};
    int result = read_attributes(node, &plain);
    TRY(result == -EOPNOTSUPP ? 0 : result);
    TRY(load_attributes(node->copy, known, &stored));
    size_t before = changes->size;
    put_differences(changes, &stored, &plain, result == 0 && !(lacks & LACKS_ATTRIBUTES));
    TRY(buffer_status(changes));
    const struct inode *old = &known->inode;
    *inode = inode_of(&node->status, old, lacks);
    return changes->size > before || inode->mode != old->mode || inode->uid != old->uid ||
           inode->gid != old->gid || !timespec_equal(inode->mtime, old->mtime);
}

void metadata_report_lack(struct copy *copy, unsigned lacks)
{
    static const struct {
        unsigned lack;
        const char *words;
    } kinds[] = {
        {LACKS_OWNER, "owners"},     {LACKS_MODE, "modes"},
        {LACKS_TIME, "exact times"}, {LACKS_ATTRIBUTES, "extended attributes or ACLs"},
        {LACKS_LINKS, "hard links"},
    };
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (lacks & ~copy->lacks_told & kinds[i].lack)
            report(&copy->options.reporter,
                   "the plain copy in %s cannot hold the %s of some files; the volume keeps them",
                   copy->options.path, kinds[i].words);
    }
    copy->lacks_told |= lacks;
}

static int write_attribute(struct node *node, struct attribute change)
{
    if (slice_starts(change.name, slice_text("user.")))
        TRY(node_grant(node, S_IWUSR));
    struct step name = step_of(0, change.name);
    if (change.present)
        return system_result(
            setxattr(node->path, name.name, change.value.data, change.value.size, 0));
    bool gone = removexattr(node->path, name.name) == 0 || errno == ENODATA || errno == EOPNOTSUPP;
    return gone ? 0 : last_error();
}

static int list_changes(struct node *node, const struct dressing *dressing, struct buffer *changes)
{
    AUTO_BUFFER old = {0};
    AUTO_BUFFER new = {0};
    int result = dressing->old ? load_attributes(node->copy, dressing->old, &old)
                               : read_attributes(node, &old);
    TRY(result == -EOPNOTSUPP ? 0 : result);
    TRY(load_attributes(node->copy, dressing->new, &new));
    put_differences(changes, &old, &new, true);
    struct attribute capability = {CAPABILITY_NAME, .present = true};
    if (dressing->written && find_attribute(&new, capability.name, &capability.value))
        put_attribute(changes, capability);
    return buffer_status(changes);
}

/* The access ACL comes last, because it may take away the permission that the others need. */
static int write_attributes(struct node *node, struct dressing *dressing)
{
    AUTO_BUFFER changes = {0};
    TRY(list_changes(node, dressing, &changes));
    for (int last = 0; last <= 1; last++) {
        struct attribute change;
        struct decoder rest = decoder_of(buffer_slice(&changes));
        while (attributes_next(&rest, &change)) {
            int result =
                slice_equal(change.name, ACL_ACCESS) == last ? write_attribute(node, change) : 0;
            if (result < 0 && !is_local(node->copy, result))
                return result;
            dressing->lacks |= result < 0 ? LACKS_ATTRIBUTES : 0;
        }
    }
    return 0;
}

static void set_lack(struct dressing *dressing, unsigned lack, bool lacking)
{
    dressing->lacks = (dressing->lacks & ~lack) | (lacking ? lack : 0);
}

static void write_owner(struct node *node, struct dressing *dressing)
{
    const struct inode *new = &dressing->new->inode;
    struct stat now = node->status;
    if (now.st_uid != new->uid || now.st_gid != new->gid) {
        if (fchownat(node->fd, "", new->uid, new->gid, AT_EMPTY_PATH) == 0 ||
            fchownat(node->fd, "", (uid_t)-1, new->gid, AT_EMPTY_PATH) == 0)
            fstat(node->fd, &now);
        dressing->written = true;
    }
    set_lack(dressing, LACKS_OWNER, now.st_uid != new->uid || now.st_gid != new->gid);
}

static int change_mode(const struct node *node, mode_t mode)
{
    return node->readable ? fchmod(node->fd, mode) : chmod(node->path, mode);
}

/* A program must not get the privileges of an owner that it was not meant to have. */
static void write_mode(struct node *node, const struct dressing *dressing, mode_t mode)
{
    if (dressing->lacks & LACKS_OWNER && !S_ISDIR(mode))
        mode &= ~SET_IDS;
    struct stat now;
    if (!S_ISLNK(mode) && fstat(node->fd, &now) == 0 &&
        (now.st_mode == mode || change_mode(node, mode & ALLPERMS) == 0))
        node->lifted = false;
}

static void write_times(const struct node *node, const struct inode *inode)
{
    const struct timespec times[] = {inode->atime, inode->mtime};
    if (node->readable)
        futimens(node->fd, times);
    else
        utimensat(AT_FDCWD, node->path, times, 0);
}

/* Some file systems accept what they cannot hold, so success is judged by reading it back. */
int metadata_write(struct node *node, struct dressing *dressing)
{
    const struct inode *new = &dressing->new->inode;
    const struct inode *old = dressing->old ? &dressing->old->inode : NULL;
    bool new_mode = !old || old->mode != new->mode;
    bool new_times = !old || dressing->times || !timespec_equal(old->mtime, new->mtime) ||
                     !timespec_equal(old->atime, new->atime);
    if (!old || old->uid != new->uid || old->gid != new->gid)
        write_owner(node, dressing);
    mode_t mode = new_mode ? new->mode : node->status.st_mode;
    mode |= dressing->written ? new->mode &SET_IDS : 0;
    TRY(write_attributes(node, dressing));
    write_mode(node, dressing, mode);
    if (new_times)
        write_times(node, new);
    TRY(node_settle(node));
    if (new_mode || node->status.st_mode != mode)
        set_lack(dressing, LACKS_MODE, node->status.st_mode != mode);
    if (new_times)
        set_lack(dressing, LACKS_TIME, !timespec_equal(node->status.st_mtim, new->mtime));
    metadata_report_lack(node->copy, dressing->lacks);
    return 0;
}

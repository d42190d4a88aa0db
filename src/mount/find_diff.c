/*
 * The request "diff". Comparing lines takes time and memory that a user could choose, so that is
 * left to the client: before a file's row come its two texts, in rows {"old": …} and {"new": …}.
 */
#include <sys/stat.h>

#include "history/diff.h"
#include "mount/find.h"
#include "store/content.h"
#include "volume/access.h"
#include "volume/shift.h"

#define TEXT_LIMIT (64 * MIB)
#define TEXT_PART (64 * KIB)

static int send_part(struct feed *feed, const char *key, struct slice bytes)
{
    AUTO_JSON *row = json_object();
    TRY(json_set_bytes(row, key, bytes));
    return feed_row(feed, row, bytes.size);
}

static int send_target(struct feed *feed, const char *key, const struct state *state)
{
    struct slice target;
    TRY(view_attribute(state->view, state->inode.ino, SYMLINK_TARGET, &target));
    return send_part(feed, key, target);
}

/* Stops at the first zero byte. Of a file that is too large, it only looks at the start. */
static int send_text(struct feed *feed, const char *key, const struct state *state,
                     const char **content)
{
    const struct inode *inode = &state->inode;
    AUTO_FREE uint8_t *part = malloc(TEXT_PART);
    if (!part)
        return -ENOMEM;
    for (uint64_t offset = 0; offset < inode->size && !*content; offset += TEXT_PART) {
        size_t size = min_u64(TEXT_PART, inode->size - offset);
        int result = view_read(state->view, inode, offset, part, size);
        TRY(result == -EIO ? 0 : result);
        if (result == -EIO)
            *content = "damaged";
        else if (memchr(part, 0, size))
            *content = "binary";
        else if (inode->size > TEXT_LIMIT)
            *content = "large";
        else
            TRY(send_part(feed, key, slice_of(part, size)));
    }
    return 0;
}

static int check_side(const struct feed *feed, const struct state *state, const char **content)
{
    if (!state_exists(state) || *content)
        return 0;
    int result = S_ISREG(state->inode.mode)
                     ? access_check(state->view, state->inode.ino, &feed->request->caller, R_OK)
                     : 0;
    TRY(result == -EACCES ? 0 : result);
    if (result == -EACCES)
        *content = "forbidden";
    else if (inode_check_content(&state->inode) < 0)
        *content = state->inode.dropped ? "dropped" : "damaged";
    return 0;
}

static int send_side(struct feed *feed, const char *key, const struct state *state,
                     const char **content)
{
    if (!state_exists(state) || *content)
        return 0;
    return S_ISLNK(state->inode.mode) ? send_target(feed, key, state)
                                      : send_text(feed, key, state, content);
}

/* Leaves `content` NULL if both texts were sent, and otherwise says why not. */
static int send_texts(struct feed *feed, const struct diff_row *row, const char **content)
{
    TRY(check_side(feed, &row->old.state, content));
    TRY(check_side(feed, &row->new.state, content));
    TRY(send_side(feed, "old", &row->old.state, content));
    return send_side(feed, "new", &row->new.state, content);
}

static int set_side(json_t *object, const struct state *state, const char *const keys[4])
{
    const struct inode *inode = &state->inode;
    if (!state_exists(state))
        return 0;
    TRY(json_set_number(object, keys[0], inode->dropped ? 0 : (int64_t)inode->size));
    TRY(json_set_number(object, keys[1], inode->mode & ALLPERMS));
    TRY(json_set_number(object, keys[2], inode->uid));
    return json_set_number(object, keys[3], inode->gid);
}

static int take_row(void *context, const struct diff_row *row)
{
    struct feed *feed = context;
    uint32_t mode = row->old.state.inode.mode | row->new.state.inode.mode;
    AUTO_JSON *object = json_object();
    TRY(json_set_text(object, "effect", effect_name(row->effect)));
    TRY(json_set_path(object, "path", row->new.path));
    if (!slice_equal(row->old.path, row->new.path))
        TRY(json_set_path(object, "from", row->old.path));
    TRY(json_set_text(object, "type", type_name(mode)));
    TRY(set_side(object, &row->old.state,
                 (const char *[]){"old_size", "old_mode", "old_uid", "old_gid"}));
    TRY(set_side(object, &row->new.state, (const char *[]){"size", "mode", "uid", "gid"}));

    const char *content = row->same_content ? "same" : NULL;
    if (!content && (S_ISREG(mode) || S_ISLNK(mode)) &&
        !json_get_flag(feed->request->body, "summary")) {
        TRY(send_texts(feed, row, &content));
        content = content ? content : "text";
    }
    TRY(content ? json_set_text(object, "content", content) : 0);
    return feed_row(feed, object, 0);
}

static int tick(void *feed)
{
    return feed_tick(feed);
}

/* The path that the target had in a view, by the rules of PATH@MOMENT. */
static int find_path_in(struct feed *feed, struct view view, struct buffer *path)
{
    const struct target *target = &feed->target;
    struct slice asked = buffer_slice(&target->path);
    struct entry entry;
    uint64_t ino = 0;
    int result = path_resolve(view, asked, &entry);
    if (result == -ENOENT) {
        result = shift_find(view_of(view.reader, target->line, target->moment), asked, view, &ino);
        if (result == 0)
            return path_of(view, ino, path);
    }
    return result == 0 || result == -ENOENT ? buffer_set(path, asked) : result;
}

int serve_diff(struct request *request)
{
    volume_write_back(request->volume);
    AUTO_FEED feed;
    TRY(feed_begin(&feed, request));
    struct view before;
    struct view after = view_of(&feed.reader, feed.target.line, feed.target.moment);
    int given = feed_since(&feed, &before);
    TRY(given ? given : error_set(&request->error, -EINVAL, "the request has no \"since\""));
    TRY(target_moment(request, &feed.reader, &feed.target, "at", &after));

    AUTO_BUFFER old_path = {0};
    AUTO_BUFFER new_path = {0};
    TRY(find_path_in(&feed, before, &old_path));
    TRY(find_path_in(&feed, after, &new_path));
    const struct diff_query query = {
        .caller = &request->caller,
        .paths = {buffer_slice(&feed.target.path), buffer_slice(&old_path),
                  buffer_slice(&new_path)},
        .whole_directories = json_get_flag(request->body, "summary"),
        .each = take_row,
        .tick = tick,
        .context = &feed,
    };
    TRY(history_diff(before, after, &query));
    return feed_send(&feed);
}

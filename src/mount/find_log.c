/* The request "log". */
#include "history/log.h"
#include "mount/find.h"
#include "volume/machines.h"

#define SNAPSHOTS_NAMED 20
#define FOLLOW_WINDOW 4096               /* changes whose rows are turned round at once */
#define FOLLOW_DELAY (200 * MILLISECOND) /* for the writes of one save to come in */

struct listing {
    struct feed feed;
    struct view view;
    struct log_query query;
    int64_t skip;  /* rows that an earlier page had */
    int64_t limit; /* rows still wanted; negative for all */
    bool has_more;
    uint64_t moment;   /* of the last row */
    int64_t at_moment; /* how many rows have had that moment */
    json_t *gathered;  /* if not NULL, rows go here and are sent later */
    struct buffer grep;
};

static void listing_end(struct listing *listing)
{
    feed_end(&listing->feed);
    json_decref(listing->gathered);
    buffer_free(&listing->grep);
}

static int set_actor(json_t *object, struct reader *reader, const struct actor *actor)
{
    TRY(json_set_number(object, "uid", actor->uid));
    TRY(json_set_number(object, "pid", actor->pid));
    TRY(json_set_bytes(object, "program",
                       slice_of(actor->program, strnlen(actor->program, PROGRAM_SIZE))));
    struct slice name;
    int result = machine_name(reader, actor->machine, &name);
    return result == 0 ? json_set_bytes(object, "machine", name) : or_absent(result);
}

static int append_text(json_t *object, const char *key, const char *text)
{
    if (!json_object_get(object, key) && json_object_set_new(object, key, json_array()) < 0)
        return -ENOMEM;
    AUTO_JSON *item = json_object();
    TRY(json_set_text(item, key, text));
    return json_array_append(json_object_get(object, key), json_object_get(item, key)) < 0 ? -ENOMEM
                                                                                           : 0;
}

static int set_snapshots(json_t *object, struct slice names)
{
    int64_t count = 0;
    for (; names.size; count++) {
        const char *name = (const char *)names.data;
        TRY(count < SNAPSHOTS_NAMED ? append_text(object, "snapshots", name) : 0);
        names = slice_after(names, strlen(name) + 1);
    }
    return count > SNAPSHOTS_NAMED
               ? json_set_number(object, "more_snapshots", count - SNAPSHOTS_NAMED)
               : 0;
}

static int describe_row(struct listing *listing, const struct log_row *row, json_t *object)
{
    const struct change *change = row->change;
    const struct inode *inode = row->inode;
    TRY(json_set_moment(object, "moment", change->number));
    TRY(json_set_number(object, "time_ns", change->made));
    TRY(json_set_text(object, "op", op_name(row->op)));
    TRY(json_set_text(object, "effect", effect_name(row->effect)));
    TRY(json_set_path(object, "path", row->path));
    TRY(row->from.size ? json_set_path(object, "from", row->from) : 0);
    TRY(json_set_text(object, "type", type_name(inode->mode)));
    TRY(json_set_number(object, "size", inode->dropped ? 0 : (int64_t)inode->size));
    TRY(set_actor(object, &listing->feed.reader, &change->actor));
    if (listing->query.writes && change->length) {
        TRY(json_set_number(object, "offset", (int64_t)change->offset));
        TRY(json_set_number(object, "length", (int64_t)change->length));
    }
    if (inode->dropped)
        TRY(json_set_flag(object, "dropped", true));
    if (inode->dropped && row->effect != EFFECT_REMOVED)
        TRY(json_set_number(object, "versions", (int64_t)inode->folded + 1));
    TRY(row->before ? json_set_moment(object, "before", row->before) : 0);
    return set_snapshots(object, row->snapshots);
}

/* Whether a row of this moment is on the page. */
static bool admit(struct listing *listing, uint64_t moment)
{
    listing->has_more = listing->limit == 0;
    if (listing->has_more)
        return false;
    listing->at_moment = moment == listing->moment ? listing->at_moment + 1 : 1;
    listing->moment = moment;
    if (moment == listing->query.until && listing->at_moment <= listing->skip)
        return false;
    listing->limit -= listing->limit > 0;
    return true;
}

static int pass_on(struct listing *listing, json_t *object)
{
    if (listing->gathered)
        return json_array_append(listing->gathered, object) < 0 ? -ENOMEM : 0;
    return feed_row(&listing->feed, object, 0);
}

static int take_row(void *context, const struct log_row *row)
{
    struct listing *listing = context;
    if (!admit(listing, row->change->number))
        return listing->has_more;
    AUTO_JSON *object = json_object();
    TRY(describe_row(listing, row, object));
    return pass_on(listing, object);
}

static int take_command(void *context, const struct log_command *sum)
{
    struct listing *listing = context;
    const struct past_command *command = sum->command;
    if (!admit(listing, command->last))
        return listing->has_more;
    AUTO_JSON *object = json_object();
    TRY(json_set_moment(object, "command", command->first));
    TRY(json_set_moment(object, "moment", command->last));
    TRY(json_set_number(object, "time_ns", command->ended));
    TRY(json_set_text(object, "op", op_name(command->op)));
    for (enum op op = OP_INIT; op < OP_END; op++)
        TRY(sum->ops >> op & 1 ? append_text(object, "ops", op_name(op)) : 0);
    TRY(json_set_path(object, "path", sum->path));
    TRY(json_set_text(object, "type", sum->is_directory ? "directory" : "file"));
    TRY(json_set_number(object, "files", (int64_t)sum->files));
    TRY(set_actor(object, &listing->feed.reader, &command->actor));
    return pass_on(listing, object);
}

static int tick(void *context)
{
    struct listing *listing = context;
    return listing->gathered ? request_check_wanted(listing->feed.request)
                             : feed_tick(&listing->feed);
}

static int send_gathered(struct listing *listing, enum order order)
{
    size_t count = json_array_size(listing->gathered);
    for (size_t i = 0; i < count; i++) {
        size_t at = order == NEWEST_FIRST ? i : count - 1 - i;
        TRY(feed_row(&listing->feed, json_array_get(listing->gathered, at), 0));
    }
    json_array_clear(listing->gathered);
    return 0;
}

/* Sends the rows up to the view's moment, oldest first, and then says that it has. */
static int catch_up(struct listing *listing)
{
    struct log_query *query = &listing->query;
    for (uint64_t head = listing->view.moment; query->after < head; query->after = query->until) {
        query->until = listing->limit >= 0 ? head : min_u64(query->after + FOLLOW_WINDOW, head);
        TRY(history_log(listing->view, query));
        TRY(send_gathered(listing, OLDEST_FIRST));
    }
    AUTO_JSON *row = json_object();
    TRY(json_set_moment(row, "reached", listing->view.moment));
    TRY(feed_row(&listing->feed, row, 0));
    return feed_send(&listing->feed);
}

static int follow(struct listing *listing)
{
    struct feed *feed = &listing->feed;
    for (;; listing->limit = -1) {
        TRY(catch_up(listing));
        reader_end(&feed->reader);
        int result = request_await_change(feed->request, listing->view.moment);
        struct timespec delay = clock_split(result == 0 ? FOLLOW_DELAY : 0);
        nanosleep(&delay, NULL);
        store_begin(feed->request->mount->store, &feed->reader);
        TRY(result);
        listing->view = view_at(listing->view, PRESENT);
    }
}

static int read_count(struct request *request, const char *key, int64_t *count)
{
    const json_t *value = json_object_get(request->body, key);
    if (value && (!json_is_integer(value) || json_integer_value(value) < 0))
        return error_set(&request->error, -EINVAL, "the request's \"%s\" is not a count", key);
    *count = value ? json_integer_value(value) : *count;
    return 0;
}

static int read_query(struct listing *listing)
{
    struct feed *feed = &listing->feed;
    struct request *request = feed->request;
    struct view since;
    struct view at = listing->view = view_of(&feed->reader, feed->target.line, feed->target.moment);
    TRY(feed_since(feed, &since));
    TRY(target_moment(request, &feed->reader, &feed->target, "at", &at));
    TRY(read_count(request, "limit", &listing->limit));
    TRY(read_count(request, "skip", &listing->skip));
    int result = json_get_bytes(request->body, "grep", &listing->grep);
    if (result != -ENOENT && (result < 0 || listing->grep.size == 0 ||
                              memchr(listing->grep.data, 0, listing->grep.size)))
        return error_set(&request->error, -EINVAL, "the request's \"grep\" is not a text");
    listing->query = (struct log_query){
        .caller = &request->caller,
        .path = buffer_slice(&feed->target.path),
        .after = since.moment,
        .until = at.moment,
        .writes = json_get_flag(request->body, "writes"),
        .deleted = json_get_flag(request->body, "deleted"),
        .grep = buffer_slice(&listing->grep),
        .each = take_row,
        .tick = tick,
        .context = listing,
    };
    return 0;
}

static int list(struct listing *listing)
{
    struct request *request = listing->feed.request;
    bool follows = json_get_flag(request->body, "follow");
    if (!follows && !json_get_flag(request->body, "commands"))
        return history_log(listing->view, &listing->query);
    if (follows && listing->feed.target.moment != PRESENT)
        return error_set(&request->error, -EINVAL,
                         "the past does not change, so it cannot be followed; leave the moment "
                         "out of the path");
    listing->gathered = json_array();
    TRY(listing->gathered ? 0 : -ENOMEM);
    if (follows)
        return follow(listing);
    TRY(history_log_commands(listing->view, &listing->query, take_command));
    return send_gathered(listing, NEWEST_FIRST);
}

int serve_log(struct request *request)
{
    CLEANUP(listing_end) struct listing listing = {.limit = -1};
    TRY(feed_begin(&listing.feed, request));
    TRY(read_query(&listing));
    TRY(list(&listing));
    if (listing.has_more) {
        TRY(json_set_moment(request->done, "at",
                            listing.moment ? listing.moment : listing.query.until));
        TRY(json_set_number(request->done, "skip",
                            listing.moment ? listing.at_moment : listing.skip));
    }
    return feed_send(&listing.feed);
}

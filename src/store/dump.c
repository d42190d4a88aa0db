#include "store/dump.h"

#include <fcntl.h>
#include <inttypes.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/text.h"
#include "store/change.h"
#include "store/format.h"
#include "store/replay.h"

#define VALUE_SHOWN 64

struct dump {
    FILE *out;
    struct buffer text;
    size_t damaged;
    bool as_json;
};

static void put_quoted(struct buffer *text, struct slice bytes)
{
    put_format(text, " '");
    put_escaped(text, bytes);
    put_format(text, "'");
}

static void put_value(struct buffer *text, struct slice name, bool present, struct slice value)
{
    put_quoted(text, name);
    if (!present) {
        put_format(text, " removed");
        return;
    }
    put_quoted(text, slice_of(value.data, min_u64(value.size, VALUE_SHOWN)));
    if (value.size > VALUE_SHOWN)
        put_format(text, " of %zu bytes", value.size);
}

static void put_inode_text(struct buffer *text, const struct inode *inode)
{
    put_format(text,
               "inode %" PRIx64 " mode %" PRIo32 " owner %" PRIu32 ":%" PRIu32 " links %" PRIu32
               " size %" PRIu64 " mtime %jd.%09ld version r%" PRIu64 "%s",
               inode->ino, inode->mode, inode->uid, inode->gid, inode->links, inode->size,
               (intmax_t)inode->mtime.tv_sec, inode->mtime.tv_nsec, inode->version,
               inode->dropped ? " dropped" : "");
}

static void put_fact_text(struct buffer *text, const struct fact *fact)
{
    switch (fact->kind) {
    case FACT_INODE:
        put_inode_text(text, &fact->inode);
        break;
    case FACT_NAME:
        put_format(text, "name %" PRIx64, fact->ino);
        put_quoted(text, fact->name);
        put_format(text, fact->target ? " is %" PRIx64 : " removed", fact->target);
        break;
    case FACT_RANGE:
        put_format(text, "range %" PRIx64 " %" PRIu64 "+%" PRIu64, fact->ino, fact->piece.offset,
                   fact->piece.length);
        put_format(text, fact->piece.blob.address ? " from blob %" PRIx64 "+%" PRIu32 : " hole",
                   fact->piece.blob.address, fact->piece.skip);
        break;
    case FACT_ATTRIBUTE:
        put_format(text, "attribute %" PRIx64, fact->ino);
        put_value(text, fact->name, fact->present, fact->value);
        break;
    case FACT_SETTING:
        put_format(text, "setting");
        put_value(text, fact->name, fact->present, fact->value);
        break;
    case FACT_LINE:
        put_format(text, "line %" PRIu64 " from line %" PRIu64 " at r%" PRIu64, fact->line.id,
                   fact->line.parent, fact->line.fork);
        break;
    }
}

static int write_text(struct dump *dump)
{
    TRY(buffer_status(&dump->text));
    size_t size = dump->text.size;
    buffer_clear(&dump->text);
    return fwrite(dump->text.data, 1, size, dump->out) == size ? 0 : last_error();
}

/* Prints the line in `text`. As JSON it goes into `row`, or into one of its own for NULL. */
static int print(struct dump *dump, const char *kind, json_t *row)
{
    if (!dump->as_json) {
        put_u8(&dump->text, '\n');
        return write_text(dump);
    }
    AUTO_JSON *object = row ? json_incref(row) : json_object();
    TRY(buffer_status(&dump->text));
    TRY(json_set_text(object, "kind", kind));
    TRY(json_set_bytes(object, "text", buffer_slice(&dump->text)));
    buffer_clear(&dump->text);
    TRY(put_json_line(&dump->text, object));
    return write_text(dump);
}

static json_t *row_of(const struct change *change, const char *time)
{
    const struct actor *actor = &change->actor;
    json_t *row = json_pack("{s:o, s:s, s:s, s:I, s:I, s:I}", "moment",
                            json_sprintf("r%" PRIu64, change->number), "time", time, "op",
                            op_name(change->op), "line", (json_int_t)change->line, "uid",
                            (json_int_t)actor->uid, "pid", (json_int_t)actor->pid);
    if (json_set_bytes(row, "program", slice_text(actor->program)) == 0)
        return row;
    json_decref(row);
    return NULL;
}

static int print_change(struct dump *dump, const struct change *change)
{
    struct buffer *text = &dump->text;
    const struct actor *actor = &change->actor;
    char time[RFC3339_SIZE];
    clock_rfc3339(change->time, time);
    put_format(text,
               "r%" PRIu64 " %s %s line %" PRIu64 " machine %08" PRIx32 " uid %" PRIu32
               " pid %" PRIu32 " group %" PRIu32,
               change->number, time, op_name(change->op), change->line, actor->machine, actor->uid,
               actor->pid, actor->group);
    put_quoted(text, slice_text(actor->program));
    if (change->blob.size)
        put_format(text, " blob %" PRIx64 " of %" PRIu32 " bytes", change->blob.address,
                   change->blob.size);
    AUTO_JSON *row = dump->as_json ? row_of(change, time) : NULL;
    TRY(dump->as_json && !row ? -ENOMEM : print(dump, "change", row));
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        put_format(text, "%s", dump->as_json ? "" : "    ");
        put_fact_text(text, &facts.fact);
        TRY(print(dump, "fact", row));
    }
    return 0;
}

static int print_damage(void *context, uint64_t from, uint64_t to, bool lost)
{
    struct dump *dump = context;
    dump->damaged++;
    put_format(&dump->text, "damage from %" PRIx64 " to %" PRIx64 "%s", from, to,
               lost ? ", changes lost" : "");
    return print(dump, "damage", NULL);
}

static int print_record(void *context, const struct record *record)
{
    struct dump *dump = context;
    struct change change;
    if (change_decode(record_body(record), record_blob(record), &change) == 0 &&
        change_check(&change) == 0)
        return print_change(dump, &change);
    struct slice name;
    struct slice value;
    if (note_decode(record_body(record), &name, &value) < 0)
        return print_damage(dump, record->position, record_end(record), true);
    put_format(&dump->text, "note");
    put_value(&dump->text, name, value.size > 0, value);
    return print(dump, "note", NULL);
}

/* The daemon of a mounted store removes files as it packs, which would look like damage. */
static bool was_packed_meanwhile(struct log *log)
{
    CLEANUP(log_close) struct log now;
    return log_open(&now, log->segments.io, IO_READ, log->salt) == 0 &&
           now.shelf->serial != log->shelf->serial;
}

int store_dump(const char *path, FILE *out, bool as_json, struct error *error)
{
    AUTO_CLOSE int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return error_system(error, last_error(), "cannot open the store %s", path);
    struct disk_io disk = disk_io_at(folder);
    struct format format;
    TRY(format_read(&disk.io, path, &format, error));

    struct dump dump = {.out = out, .as_json = as_json};
    const struct replay replay = {print_record, print_damage, &dump, .verify = true};
    CLEANUP(log_close) struct log log;
    int result = log_open(&log, &disk.io, IO_READ, format.salt);
    if (result == 0)
        result = log_replay(&log, (struct log_point){0}, NO_SEGMENT, &replay);
    buffer_free(&dump.text);
    if (result < 0)
        return error_system(error, result, "cannot dump the store %s", path);
    if (dump.damaged && was_packed_meanwhile(&log))
        return error_set(error, -EAGAIN, "%s was packed during the dump; run it again", path);
    if (dump.damaged)
        return error_set(error, -EIO, "the log of %s is damaged in %zu place%s", path, dump.damaged,
                         dump.damaged == 1 ? "" : "s");
    return 0;
}

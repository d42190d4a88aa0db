#include "store/change.h"

#include <sys/stat.h>

#include "base/clock.h"

enum inode_flag {
    CTIME_IS_CHANGE_TIME = 1,
    MTIME_IS_CTIME = 2,
    ATIME_IS_MTIME = 4,
    STORED_IS_SIZE = 8,
    DROPPED = 16,
    INODE_FLAGS = 31,
};

enum source {
    SOURCE_HOLE,
    SOURCE_OWN,
    SOURCE_SHARED,
};

const char *op_name(enum op op)
{
    static const char *const names[OP_END] = {
        [OP_INIT] = "init",
        [OP_CREATE] = "create",
        [OP_MKDIR] = "mkdir",
        [OP_SYMLINK] = "symlink",
        [OP_MKNOD] = "mknod",
        [OP_LINK] = "link",
        [OP_UNLINK] = "unlink",
        [OP_RMDIR] = "rmdir",
        [OP_RENAME] = "rename",
        [OP_EXCHANGE] = "exchange",
        [OP_WRITE] = "write",
        [OP_TRUNCATE] = "truncate",
        [OP_ALLOCATE] = "allocate",
        [OP_COPY] = "copy",
        [OP_CHMOD] = "chmod",
        [OP_CHOWN] = "chown",
        [OP_UTIMES] = "utimes",
        [OP_SETXATTR] = "setxattr",
        [OP_REMOVEXATTR] = "removexattr",
        [OP_IMPORT] = "import",
        [OP_SCAN] = "scan",
        [OP_RESTORE] = "restore",
        [OP_UNDO] = "undo",
        [OP_MERGE] = "merge",
        [OP_SNAPSHOT] = "snapshot",
        [OP_CLONE] = "clone",
        [OP_POLICY] = "policy",
        [OP_PRUNE] = "prune",
        [OP_PURGE] = "purge",
        [OP_SYNC] = "sync",
        [OP_REPAIR] = "repair",
    };
    return op < OP_END && names[op] ? names[op] : "unknown";
}

static bool holds(struct slice text, char byte)
{
    return text.size && memchr(text.data, byte, text.size);
}

bool name_is_valid(struct slice name)
{
    return name.size > 0 && name.size <= NAME_LIMIT && !holds(name, '/') && !holds(name, 0) &&
           !slice_is(name, ".") && !slice_is(name, "..");
}

static bool type_is_valid(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}

static void put_time(struct buffer *buffer, struct timespec time)
{
    put_signed(buffer, time.tv_sec);
    put_varint(buffer, (uint64_t)time.tv_nsec);
}

static struct timespec get_time(struct decoder *decoder)
{
    struct timespec time = {.tv_sec = get_signed(decoder)};
    time.tv_nsec = (long)get_at_most(decoder, SECOND - 1);
    return time;
}

void put_inode(struct buffer *buffer, const struct inode *inode, uint64_t change, int64_t time)
{
    unsigned flags = (timespec_equal(inode->ctime, clock_split(time)) ? CTIME_IS_CHANGE_TIME : 0U) |
                     (timespec_equal(inode->mtime, inode->ctime) ? MTIME_IS_CTIME : 0U) |
                     (timespec_equal(inode->atime, inode->mtime) ? ATIME_IS_MTIME : 0U) |
                     (inode->stored == inode->size ? STORED_IS_SIZE : 0U) |
                     (inode->dropped ? DROPPED : 0U);
    put_varint(buffer, flags);
    put_varint(buffer, inode->mode);
    put_varint(buffer, inode->uid);
    put_varint(buffer, inode->gid);
    put_varint(buffer, inode->links);
    put_varint(buffer, inode->size);
    if (!(flags & STORED_IS_SIZE))
        put_varint(buffer, inode->stored);
    if (S_ISCHR(inode->mode) || S_ISBLK(inode->mode))
        put_varint(buffer, inode->device);
    if (!(flags & CTIME_IS_CHANGE_TIME))
        put_time(buffer, inode->ctime);
    if (!(flags & MTIME_IS_CTIME))
        put_time(buffer, inode->mtime);
    if (!(flags & ATIME_IS_MTIME))
        put_time(buffer, inode->atime);
    put_varint(buffer, change - inode->version);
    put_varint(buffer, inode->previous ? change - inode->previous : 0);
    if (inode->dropped)
        put_varint(buffer, inode->folded);
}

void get_inode(struct decoder *decoder, struct inode *inode, uint64_t change, int64_t time)
{
    uint64_t flags = get_at_most(decoder, INODE_FLAGS);
    *inode = (struct inode){.ino = inode->ino, .change = change};
    inode->mode = (uint32_t)get_at_most(decoder, S_IFMT | ALLPERMS);
    decoder_require(decoder, type_is_valid(inode->mode));
    inode->uid = get_varint32(decoder);
    inode->gid = get_varint32(decoder);
    inode->links = get_varint32(decoder);
    inode->size = get_at_most(decoder, FILE_SIZE_LIMIT);
    inode->stored = flags & STORED_IS_SIZE ? inode->size : get_at_most(decoder, inode->size);
    if (S_ISCHR(inode->mode) || S_ISBLK(inode->mode))
        inode->device = get_varint(decoder);
    inode->ctime = flags & CTIME_IS_CHANGE_TIME ? clock_split(time) : get_time(decoder);
    inode->mtime = flags & MTIME_IS_CTIME ? inode->ctime : get_time(decoder);
    inode->atime = flags & ATIME_IS_MTIME ? inode->mtime : get_time(decoder);
    inode->version = change - get_at_most(decoder, change - 1);
    uint64_t since = get_at_most(decoder, change - 1);
    inode->previous = since ? change - since : 0;
    inode->dropped = flags & DROPPED;
    inode->folded = inode->dropped ? get_at_most(decoder, CHANGE_LIMIT) : 0;
}

void put_change(struct buffer *body, const struct change *change)
{
    const struct actor *actor = &change->actor;
    put_u8(body, BODY_CHANGE);
    put_varint(body, change->number);
    put_varint(body, change->line);
    put_u64(body, (uint64_t)change->time);
    put_signed(body, (int64_t)((uint64_t)change->time - (uint64_t)change->made));
    put_varint(body, change->op);
    put_u32(body, actor->machine);
    put_varint(body, actor->uid);
    put_varint(body, actor->pid);
    put_varint(body, actor->group);
    put_string(body, slice_of(actor->program, strnlen(actor->program, PROGRAM_SIZE - 1)));
    put_varint(body, change->offset);
    put_varint(body, change->length);
}

int change_decode(struct slice body, struct blob blob, struct change *change)
{
    struct decoder decoder = decoder_of(body);
    *change = (struct change){.blob = blob};
    decoder_require(&decoder, get_u8(&decoder) == BODY_CHANGE);
    change->number = get_at_most(&decoder, CHANGE_LIMIT - 1);
    change->line = get_varint(&decoder);
    decoder_require(&decoder, change->line < change->number);
    change->time = (int64_t)get_u64(&decoder);
    change->made = (int64_t)((uint64_t)change->time - (uint64_t)get_signed(&decoder));
    change->op = (enum op)get_at_most(&decoder, UINT8_MAX);
    change->actor.machine = get_u32(&decoder);
    change->actor.uid = get_varint32(&decoder);
    change->actor.pid = get_varint32(&decoder);
    change->actor.group = get_varint32(&decoder);
    slice_copy(change->actor.program, get_bytes(&decoder, get_at_most(&decoder, PROGRAM_SIZE - 1)));
    change->offset = get_at_most(&decoder, FILE_SIZE_LIMIT);
    change->length = get_at_most(&decoder, FILE_SIZE_LIMIT);
    change->facts = decoder.rest;
    return decoder_status(&decoder);
}

void put_note(struct buffer *body, struct slice key, struct slice value)
{
    put_u8(body, BODY_NOTE);
    put_string(body, key);
    put_bytes(body, value);
}

static struct slice get_key(struct decoder *decoder, size_t limit)
{
    struct slice key = get_bytes(decoder, get_at_most(decoder, limit));
    decoder_require(decoder, !holds(key, 0));
    return key;
}

int note_decode(struct slice body, struct slice *key, struct slice *value)
{
    struct decoder decoder = decoder_of(body);
    decoder_require(&decoder, get_u8(&decoder) == BODY_NOTE);
    *key = get_key(&decoder, SETTING_KEY_LIMIT);
    *value = decoder.rest;
    return decoder_status(&decoder);
}

static void put_piece(struct buffer *body, const struct piece *piece)
{
    put_varint(body, piece->offset);
    put_varint(body, piece->length);
    uint64_t address = piece->blob.address;
    put_u8(body, address == 0 ? SOURCE_HOLE : address == OWN_BLOB ? SOURCE_OWN : SOURCE_SHARED);
    if (address && address != OWN_BLOB) {
        put_varint(body, address);
        put_varint(body, piece->blob.size);
    }
    if (address)
        put_varint(body, piece->skip);
}

static void get_piece(struct decoder *decoder, struct blob own, struct piece *piece)
{
    *piece = (struct piece){.offset = get_at_most(decoder, FILE_SIZE_LIMIT)};
    piece->length = get_at_most(decoder, FILE_SIZE_LIMIT + 1 - piece->offset);
    decoder_require(decoder, piece->length > 0);
    uint64_t source = get_at_most(decoder, SOURCE_SHARED);
    if (source == SOURCE_HOLE)
        return;
    piece->blob = own;
    if (source == SOURCE_SHARED) {
        piece->blob.address = get_at_most(decoder, INT64_MAX);
        piece->blob.size = (uint32_t)get_at_most(decoder, RECORD_DATA_LIMIT);
    }
    piece->skip = (uint32_t)get_at_most(decoder, piece->blob.size);
    decoder_require(decoder,
                    piece->blob.address && piece->length <= piece->blob.size - piece->skip);
}

static void put_value(struct buffer *body, const struct fact *fact)
{
    put_string(body, fact->name);
    put_u8(body, fact->present);
    if (fact->present)
        put_string(body, fact->value);
}

static void get_value(struct decoder *decoder, size_t name_limit, struct fact *fact)
{
    fact->name = get_key(decoder, name_limit);
    fact->present = get_at_most(decoder, 1);
    fact->value = get_bytes(decoder, fact->present ? get_at_most(decoder, VALUE_LIMIT) : 0);
}

void put_fact(struct buffer *body, const struct change *change, const struct fact *fact)
{
    put_u8(body, (uint8_t)fact->kind);
    if (fact->kind <= FACT_ATTRIBUTE)
        put_u64(body, fact->ino);
    switch (fact->kind) {
    case FACT_INODE:
        put_inode(body, &fact->inode, change->number, change->time);
        break;
    case FACT_NAME:
        put_string(body, fact->name);
        put_u8(body, fact->target ? (uint8_t)(fact->type >> TYPE_SHIFT) : 0);
        if (fact->target)
            put_u64(body, fact->target);
        break;
    case FACT_RANGE:
        put_piece(body, &fact->piece);
        break;
    case FACT_ATTRIBUTE:
    case FACT_SETTING:
        put_value(body, fact);
        break;
    case FACT_LINE:
        put_varint(body, fact->line.parent);
        put_varint(body, fact->line.fork);
        break;
    }
}

static uint64_t get_ino(struct decoder *decoder)
{
    uint64_t ino = get_u64(decoder);
    decoder_require(decoder, ino > 0 && ino < INO_LIMIT);
    return ino;
}

struct facts facts_of(const struct change *change)
{
    return (struct facts){.change = change, .decoder = decoder_of(change->facts)};
}

bool facts_next(struct facts *facts)
{
    struct decoder *decoder = &facts->decoder;
    const struct change *change = facts->change;
    struct fact *fact = &facts->fact;
    if (decoder->rest.size == 0)
        return false;
    fact->kind = get_u8(decoder);
    fact->ino = fact->kind <= FACT_ATTRIBUTE ? get_ino(decoder) : 0;
    switch (fact->kind) {
    case FACT_INODE:
        fact->inode.ino = fact->ino;
        get_inode(decoder, &fact->inode, change->number, change->time);
        break;
    case FACT_NAME:
        fact->name = get_string(decoder);
        fact->type = (uint32_t)get_at_most(decoder, S_IFMT >> TYPE_SHIFT) << TYPE_SHIFT;
        fact->target = fact->type ? get_ino(decoder) : 0;
        decoder_require(decoder,
                        name_is_valid(fact->name) && (!fact->type || type_is_valid(fact->type)));
        break;
    case FACT_RANGE:
        get_piece(decoder, change->blob, &fact->piece);
        break;
    case FACT_ATTRIBUTE:
        get_value(decoder, NAME_LIMIT, fact);
        break;
    case FACT_SETTING:
        get_value(decoder, SETTING_KEY_LIMIT, fact);
        break;
    case FACT_LINE:
        fact->line.id = change->number;
        fact->line.parent = get_at_most(decoder, change->number - 1);
        fact->line.fork = get_at_most(decoder, change->number - 1);
        break;
    default:
        decoder_require(decoder, false);
    }
    return !decoder->failed;
}

int change_check(const struct change *change)
{
    struct facts facts = facts_of(change);
    while (facts_next(&facts))
        continue;
    return decoder_status(&facts.decoder);
}

/* One set of functions both encodes and decodes, so that the two cannot drift apart. */
#include "store/pack/columns.h"

#include "base/array.h"
#include "base/clock.h"

#define RECENT_INODES 6
#define BODIES_LIMIT (RECORD_BODY_LIMIT + 16 * MIB)

enum column {
    SHAPE,
    PLACE,
    TIME_LOW,
    TIME_MIDDLE,
    TIME_HIGH,
    ACTOR,
    OFFSET,
    LENGTH,
    INO,
    STATE,
    SECONDS,
    NANOSECONDS,
    SHARED,
    TEXT_SIZE,
    TEXT,
};

enum form {
    FORM_CHANGE,
    FORM_PLAIN, /* a note, or a body that put_change and put_fact would not give again */
    FORM_LOST,
};

struct columns {
    bool decoding;
    struct buffer out[COLUMN_COUNT];
    struct decoder in[COLUMN_COUNT];
    struct buffer scratch;

    /* What the guesses are made from. */
    uint64_t end;
    struct change change;
    struct piece piece;
    struct blob shared;
    struct timespec stated_time;
    uint64_t recent[RECENT_INODES];
    uint64_t made_ino; /* of the last new inode */
    struct inode last_inode;
    struct ARRAY(struct inode) inodes;
    struct map inode_index;
};

static uint8_t code_byte(struct columns *columns, enum column column, uint8_t value)
{
    if (columns->decoding)
        return get_u8(&columns->in[column]);
    put_u8(&columns->out[column], value);
    return value;
}

static uint64_t code_difference(struct columns *columns, enum column column, uint64_t value,
                                uint64_t base)
{
    if (columns->decoding)
        return base + (uint64_t)get_signed(&columns->in[column]);
    put_signed(&columns->out[column], (int64_t)(value - base));
    return value;
}

static uint64_t code_guessed(struct columns *columns, enum column column, uint64_t value,
                             const uint64_t *guesses, uint8_t count)
{
    uint8_t choice = 0;
    uint64_t least = UINT64_MAX;
    for (uint8_t i = 0; !columns->decoding && least && i < count; i++) {
        uint64_t distance = min_u64(value - guesses[i], guesses[i] - value);
        if (distance < least) {
            choice = distance ? (uint8_t)(count + i) : i;
            least = distance;
        }
    }
    choice = code_byte(columns, SHAPE, choice);
    if (choice < count)
        return guesses[choice];
    decoder_require(&columns->in[SHAPE], choice < 2 * count);
    return code_difference(columns, column, value, guesses[choice % count]);
}

/* A value that is none of the guesses is stored as its difference from the nearest. */
#define CODE(column, field, ...)                                                                   \
    do {                                                                                           \
        const uint64_t guesses[] = {__VA_ARGS__};                                                  \
        (field) = (__typeof__(field))code_guessed(columns, column, (uint64_t)(field), guesses,     \
                                                  COUNT_OF(guesses));                              \
    } while (0)

static struct slice code_text(struct columns *columns, struct slice text)
{
    if (columns->decoding)
        return get_bytes(&columns->in[TEXT], get_varint(&columns->in[TEXT_SIZE]));
    put_varint(&columns->out[TEXT_SIZE], text.size);
    put_bytes(&columns->out[TEXT], text);
    return text;
}

/* The low bytes of a step of the clock are noise, and would spoil the statistics of the rest. */
static int64_t code_clock(struct columns *columns, int64_t time)
{
    uint64_t step = (uint64_t)time - (uint64_t)columns->change.time;
    uint64_t low = code_byte(columns, TIME_LOW, (uint8_t)step);
    uint64_t middle = code_byte(columns, TIME_MIDDLE, (uint8_t)(step >> 8));
    uint64_t high = code_difference(columns, TIME_HIGH, (uint64_t)((int64_t)step >> 16), 0);
    return (int64_t)((uint64_t)columns->change.time + (high << 16 | middle << 8 | low));
}

static void code_actor(struct columns *columns, struct actor *actor)
{
    const struct actor *before = &columns->change.actor;
    if (code_byte(columns, SHAPE, memcmp(actor, before, sizeof *actor) != 0) == 0) {
        *actor = *before;
        return;
    }
    CODE(ACTOR, actor->machine, before->machine);
    CODE(ACTOR, actor->uid, before->uid);
    CODE(ACTOR, actor->pid, before->pid);
    CODE(ACTOR, actor->group, before->group, actor->pid);
    struct slice program = code_text(columns, slice_text(actor->program));
    if (columns->decoding)
        slice_copy(actor->program, slice_of(program.data, min_u64(program.size, PROGRAM_SIZE - 1)));
}

static void code_change(struct columns *columns, struct change *change)
{
    const struct change *before = &columns->change;
    change->op = code_byte(columns, SHAPE, (uint8_t)change->op);
    CODE(PLACE, change->number, before->number + 1);
    CODE(PLACE, change->line, before->line, MAIN_LINE);
    change->time = code_clock(columns, change->time);
    CODE(SECONDS, change->made, (uint64_t)change->time);
    code_actor(columns, &change->actor);
    CODE(OFFSET, change->offset, 0, before->offset + before->length);
    CODE(LENGTH, change->length, 0, before->length);
    CODE(LENGTH, change->blob.size, change->length, 0);
    columns->change = *change;
}

static uint64_t code_ino(struct columns *columns, uint64_t ino)
{
    uint64_t *recent = columns->recent;
    CODE(INO, ino, recent[0], recent[1], recent[2], recent[3], recent[4], recent[5],
         columns->made_ino + 1);
    size_t at = 0;
    while (at < RECENT_INODES - 1 && recent[at] != ino)
        at++;
    memmove(recent + 1, recent, at * sizeof *recent);
    recent[0] = ino;
    return ino;
}

/* `other` is a time of the same inode that has been coded already. */
static struct timespec code_time(struct columns *columns, struct timespec time,
                                 struct timespec before, struct timespec other)
{
    const struct timespec guesses[] = {clock_split(columns->change.time), before, other,
                                       columns->stated_time};
    uint8_t choice = 0;
    while (choice < COUNT_OF(guesses) && !timespec_equal(guesses[choice], time))
        choice++;
    choice = code_byte(columns, SHAPE, choice);
    if (choice < COUNT_OF(guesses))
        return guesses[choice];
    time.tv_sec = (time_t)code_difference(columns, SECONDS, (uint64_t)time.tv_sec,
                                          (uint64_t)columns->stated_time.tv_sec);
    time.tv_nsec = (long)code_difference(columns, NANOSECONDS, (uint64_t)time.tv_nsec,
                                         (uint64_t)columns->stated_time.tv_nsec);
    return columns->stated_time = time;
}

static int remember_inode(struct columns *columns, const struct inode *inode)
{
    columns->last_inode = *inode;
    if (!inode->previous)
        columns->made_ino = inode->ino;
    if (inode->ino == 0)
        return -EIO;
    const struct map_slot *slot = map_find(&columns->inode_index, inode->ino);
    if (slot) {
        columns->inodes.items[slot->number] = *inode;
        return 0;
    }
    TRY(array_push(&columns->inodes, *inode));
    return map_put_number(&columns->inode_index, inode->ino, columns->inodes.count - 1);
}

static int code_inode(struct columns *columns, struct inode *inode)
{
    const struct change *change = &columns->change;
    const struct map_slot *slot = inode->ino ? map_find(&columns->inode_index, inode->ino) : NULL;
    struct inode before = slot ? columns->inodes.items[slot->number] : columns->last_inode;
    CODE(STATE, inode->mode, before.mode, 0100644, 0100600, 040755);
    CODE(STATE, inode->uid, before.uid);
    CODE(STATE, inode->gid, before.gid);
    CODE(STATE, inode->links, before.links, 1, 0);
    CODE(LENGTH, inode->size, before.size, change->offset + change->length, 0, before.size + 1,
         before.size - 1);
    CODE(LENGTH, inode->stored, inode->size, before.stored, before.stored + change->length);
    CODE(STATE, inode->device, 0);
    inode->ctime = code_time(columns, inode->ctime, before.ctime, before.mtime);
    inode->mtime = code_time(columns, inode->mtime, before.mtime, inode->ctime);
    inode->atime = code_time(columns, inode->atime, before.atime, inode->mtime);
    CODE(STATE, inode->version, change->number, before.version);
    CODE(STATE, inode->previous, before.change, 0);
    uint64_t dropped = inode->dropped ? inode->folded + 1 : 0;
    CODE(STATE, dropped, 0);
    inode->dropped = dropped != 0;
    inode->folded = dropped ? dropped - 1 : 0;
    inode->change = change->number;
    return remember_inode(columns, inode);
}

static void code_piece(struct columns *columns, struct piece *piece)
{
    const struct change *change = &columns->change;
    const struct piece *before = &columns->piece;
    CODE(OFFSET, piece->offset, change->offset, before->offset + before->length, 0);
    CODE(LENGTH, piece->length, change->length, change->blob.size, before->length);
    CODE(SHARED, piece->blob.address, columns->shared.address, OWN_BLOB, 0);
    if (piece->blob.address && piece->blob.address != OWN_BLOB) {
        CODE(SHARED, piece->blob.size, columns->shared.size, piece->length);
        columns->shared = piece->blob;
    }
    if (piece->blob.address)
        CODE(SHARED, piece->skip, 0, before->skip + before->length);
    columns->piece = *piece;
}

static void code_value(struct columns *columns, struct fact *fact)
{
    fact->name = code_text(columns, fact->name);
    fact->present = code_byte(columns, SHAPE, fact->present);
    if (fact->present)
        fact->value = code_text(columns, fact->value);
}

/* All but its kind. */
static int code_fact(struct columns *columns, struct fact *fact)
{
    if (fact->kind <= FACT_ATTRIBUTE)
        fact->ino = code_ino(columns, fact->ino);
    switch (fact->kind) {
    case FACT_INODE:
        fact->inode.ino = fact->ino;
        return code_inode(columns, &fact->inode);
    case FACT_NAME:
        fact->name = code_text(columns, fact->name);
        fact->type = (uint32_t)code_byte(columns, SHAPE, (uint8_t)(fact->type >> TYPE_SHIFT))
                     << TYPE_SHIFT;
        fact->target = fact->type ? code_ino(columns, fact->target) : 0;
        return 0;
    case FACT_RANGE:
        code_piece(columns, &fact->piece);
        return 0;
    case FACT_ATTRIBUTE:
    case FACT_SETTING:
        code_value(columns, fact);
        return 0;
    case FACT_LINE:
        CODE(STATE, fact->line.parent, MAIN_LINE);
        CODE(STATE, fact->line.fork, columns->change.number - 1);
        return 0;
    }
    return -EIO;
}

static struct record record_of(struct head head)
{
    return (struct record){
        .position = head.position, .body_size = head.logged_size, .data_size = head.data_size};
}

/* Comes after the body, from which it guesses. */
static void code_place(struct columns *columns, enum form form, struct head *head)
{
    CODE(PLACE, head->position, columns->end);
    if (form == FORM_LOST) {
        CODE(PLACE, head->end, head->position);
    } else {
        CODE(PLACE, head->logged_size, head->body_size);
        struct record record = record_of(*head);
        head->end = record_end(&record);
    }
    columns->end = head->end;
}

struct columns *columns_new(uint64_t first_position)
{
    struct columns *columns = calloc(1, sizeof *columns);
    if (columns)
        columns->end = first_position;
    return columns;
}

void columns_free(struct columns *columns)
{
    if (!columns)
        return;
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        buffer_free(&columns->out[i]);
    buffer_free(&columns->scratch);
    free(columns->inodes.items);
    map_free(&columns->inode_index);
    free(columns);
}

/* Decoding a change with OWN_BLOB for an address leaves its pieces as put_fact takes them. */
static bool is_regular(struct columns *columns, struct slice body, uint32_t data_size,
                       struct change *change)
{
    if (change_decode(body, (struct blob){OWN_BLOB, data_size}, change) < 0)
        return false;
    buffer_clear(&columns->scratch);
    put_change(&columns->scratch, change);
    for (struct facts facts = facts_of(change); facts_next(&facts);)
        put_fact(&columns->scratch, change, &facts.fact);
    return slice_equal(buffer_slice(&columns->scratch), body);
}

int columns_add(struct columns *columns, struct head head, struct slice body)
{
    struct change change;
    enum form form = body.size == 0                                       ? FORM_LOST
                     : is_regular(columns, body, head.data_size, &change) ? FORM_CHANGE
                                                                          : FORM_PLAIN;
    code_byte(columns, SHAPE, (uint8_t)form);
    if (form == FORM_CHANGE) {
        code_change(columns, &change);
        for (struct facts facts = facts_of(&change); facts_next(&facts);) {
            code_byte(columns, SHAPE, (uint8_t)facts.fact.kind);
            TRY(code_fact(columns, &facts.fact));
        }
        code_byte(columns, SHAPE, 0);
    } else if (form == FORM_PLAIN) {
        code_text(columns, body);
        CODE(LENGTH, head.data_size, 0);
    }
    head.body_size = (uint32_t)body.size;
    code_place(columns, form, &head);
    return 0;
}

int columns_parts(struct columns *columns, struct slice parts[COLUMN_COUNT + 1])
{
    buffer_clear(&columns->scratch);
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        TRY(buffer_status(&columns->out[i]));
        put_varint(&columns->scratch, columns->out[i].size);
        parts[i + 1] = buffer_slice(&columns->out[i]);
    }
    parts[0] = buffer_slice(&columns->scratch);
    return buffer_status(&columns->scratch);
}

static int decode_change(struct columns *columns, struct head *head, struct buffer *bodies)
{
    struct change change = {0};
    code_change(columns, &change);
    head->data_size = change.blob.size;
    put_change(bodies, &change);
    for (uint8_t kind = 0; (kind = code_byte(columns, SHAPE, 0));) {
        struct fact fact;
        memset(&fact, 0, sizeof fact);
        fact.kind = kind;
        TRY(code_fact(columns, &fact));
        put_fact(bodies, &change, &fact);
        if (bodies->size > BODIES_LIMIT)
            return -EIO;
    }
    return 0;
}

static int decode_head(struct columns *columns, uint64_t to, struct decoded *decoded)
{
    struct buffer *bodies = &decoded->bytes;
    struct head head = {.body_offset = (uint32_t)bodies->size};
    enum form form = code_byte(columns, SHAPE, 0);
    if (form == FORM_CHANGE) {
        TRY(decode_change(columns, &head, bodies));
    } else if (form == FORM_PLAIN) {
        put_bytes(bodies, code_text(columns, slice_of(NULL, 0)));
        CODE(LENGTH, head.data_size, 0);
    }
    TRY(buffer_status(bodies));
    head.body_size = (uint32_t)(bodies->size - head.body_offset);
    uint64_t from = columns->end;
    code_place(columns, form, &head);
    if (columns->in[SHAPE].failed || (form == FORM_LOST) != (head.body_size == 0) ||
        head.position < from || head.end <= head.position || head.end > to ||
        head.data_size > RECORD_DATA_LIMIT || bodies->size > BODIES_LIMIT)
        return -EIO;
    put_bytes(&decoded->table, slice_of(&head, sizeof head));
    return buffer_status(&decoded->table);
}

static int decode_all(struct columns *columns, struct slice content, uint64_t to, size_t count,
                      struct decoded *decoded)
{
    struct decoder decoder = decoder_of(content);
    uint64_t sizes[COLUMN_COUNT];
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        sizes[i] = get_varint(&decoder);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        columns->in[i] = decoder_of(get_bytes(&decoder, sizes[i]));
    columns->decoding = true;
    for (size_t i = 0; i < count; i++)
        TRY(decode_head(columns, to, decoded));
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        decoder_require(&decoder, !columns->in[i].failed && columns->in[i].rest.size == 0);
    return decoder.failed || decoder.rest.size ? -EIO : 0;
}

int columns_decode(struct slice content, uint64_t from, uint64_t to, size_t count,
                   struct decoded *decoded)
{
    struct columns *columns = columns_new(from);
    int result = columns ? decode_all(columns, content, to, count, decoded) : -ENOMEM;
    columns_free(columns);
    return result;
}

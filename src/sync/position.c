#include "sync/position.h"

/* Sending changes nothing in the volume, so it writes a note. A merge must be atomic with it. */
#define POSITION_KEY slice_text("sync/position")

void put_entry_id(struct buffer *buffer, struct entry_id id)
{
    put_u64(buffer, id.half[0]);
    put_u64(buffer, id.half[1]);
}

struct entry_id get_entry_id(struct decoder *decoder)
{
    struct entry_id id;
    id.half[0] = get_u64(decoder);
    id.half[1] = get_u64(decoder);
    return id;
}

static int encode_next(struct buffer *value, struct position *position)
{
    put_varint(value, ++position->serial);
    put_u8(value, position->linked);
    put_varint(value, position->number);
    put_entry_id(value, position->id);
    put_varint(value, position->base);
    put_varint(value, position->merged);
    put_varint(value, position->line);
    put_varint(value, position->moment);
    return buffer_status(value);
}

static int take_if_newer(int found, const struct slice *value, struct position *position)
{
    if (found < 0)
        return or_absent(found);
    struct decoder decoder = decoder_of(*value);
    struct position read = {.serial = get_varint(&decoder)};
    read.linked = get_at_most(&decoder, 1);
    read.number = get_varint(&decoder);
    read.id = get_entry_id(&decoder);
    read.base = get_varint(&decoder);
    read.merged = get_varint(&decoder);
    read.line = get_varint(&decoder);
    read.moment = get_varint(&decoder);
    TRY(decoder_status(&decoder));
    if (read.serial > position->serial)
        *position = read;
    return 0;
}

int position_load(struct reader *reader, struct position *position)
{
    struct slice value;
    *position = (struct position){0};
    TRY(take_if_newer(reader_note(reader, POSITION_KEY, &value), &value, position));
    return take_if_newer(view_setting(view_of(reader, MAIN_LINE, PRESENT), POSITION_KEY, &value),
                         &value, position);
}

int position_save(struct store *store, struct position *position)
{
    AUTO_BUFFER value = {0};
    TRY(encode_next(&value, position));
    return store_put_note(store, POSITION_KEY, buffer_slice(&value));
}

int edit_position(struct edit *edit, struct position *position)
{
    AUTO_BUFFER value = {0};
    TRY(encode_next(&value, position));
    edit_setting(edit, POSITION_KEY, &(struct slice){value.data, value.size});
    return 0;
}

static int stop_at_first(void *context, struct slice name, struct slice value)
{
    return 1;
}

int sync_hold(struct reader *reader, struct sync_hold *hold)
{
    struct position position;
    int offers = reader_notes(reader, slice_text(OFFER_PREFIX), stop_at_first, NULL);
    TRY(offers);
    int replays = reader_notes(reader, slice_text(REPLAY_NOTE), stop_at_first, NULL);
    TRY(replays);
    TRY(position_load(reader, &position));
    *hold = (struct sync_hold){position.linked, replays ? 0 : position.base,
                               position.linked && (offers || replays || position.merged)};
    return 0;
}

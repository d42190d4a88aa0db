#include "sync/members.h"

#include <inttypes.h>

struct loading {
    struct members *members;
    uint64_t reached;
};

static int load_member(void *context, struct slice key, struct slice value)
{
    const struct loading *loading = context;
    AUTO_BUFFER digits = {0};
    TRY(buffer_set(&digits, slice_after(key, strlen(MACHINE_PREFIX))));
    struct member member = {.machine = (uint32_t)strtoul(buffer_text(&digits), NULL, 16)};
    struct decoder decoder = decoder_of(value);
    get_member(&decoder, &member);
    if (decoder.rest.size && member.number > loading->reached)
        member.time = get_signed(&decoder);
    TRY(decoder_status(&decoder));
    return array_push(loading->members, member);
}

int members_load(struct reader *reader, uint64_t reached, struct members *members)
{
    members->count = 0;
    return reader_notes(reader, slice_text(MACHINE_PREFIX), load_member,
                        &(struct loading){members, reached});
}

struct member *members_find(const struct members *members, uint32_t machine)
{
    for (size_t i = 0; i < members->count; i++) {
        if (members->items[i].machine == machine)
            return &members->items[i];
    }
    return NULL;
}

int members_put(struct members *members, const struct member *member)
{
    struct member *known = members_find(members, member->machine);
    if (!known)
        return array_push(members, *member);
    *known = *member;
    return 0;
}

static bool note_is(struct store *store, struct slice key, struct slice value)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct slice old;
    return reader_note(&reader, key, &old) == 0 && slice_equal(old, value);
}

int member_save_ahead(struct store *store, const struct member *member, int64_t meanwhile)
{
    AUTO_BUFFER key = {0};
    AUTO_BUFFER value = {0};
    put_format(&key, MACHINE_PREFIX "%08" PRIx32, member->machine);
    put_member(&value, member);
    if (meanwhile != member->time)
        put_signed(&value, meanwhile);
    TRY(buffer_status(&key));
    TRY(buffer_status(&value));
    if (note_is(store, buffer_slice(&key), buffer_slice(&value)))
        return 0;
    return store_put_note(store, buffer_slice(&key), buffer_slice(&value));
}

int member_save(struct store *store, const struct member *member)
{
    return member_save_ahead(store, member, member->time);
}

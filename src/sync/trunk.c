#include "sync/trunk.h"

static int keep_number(void *context, const char *name, uint64_t size)
{
    uint64_t *number = context;
    *number = max_u64(*number, entry_number_of(name));
    return 0;
}

int trunk_newest(struct uplink *uplink, enum patience patience, uint64_t first, uint64_t *number,
                 struct error *error)
{
    *number = 0;
    return remote_list(uplink->remote, patience, TRUNK_FOLDER,
                       entry_name(first ? first - 1 : 0).text, keep_number, number, error);
}

static int decode(const struct uplink *uplink, uint64_t number, struct trunk_entry *entry,
                  struct error *error)
{
    int result = entry_decode(entry);
    if (result == 0 && entry->author.number != number)
        result = -EBADMSG;
    return uplink_malformed(uplink, result, entry_name(number).text, error);
}

int trunk_get(struct uplink *uplink, enum patience patience, uint64_t number,
              struct trunk_entry *entry, struct error *error)
{
    TRY(uplink_get(uplink, patience, entry_name(number).text, &entry->bytes, error));
    return decode(uplink, number, entry, error);
}

int trunk_learn(struct uplink *uplink, enum patience patience, struct error *error)
{
    uint64_t number = 0;
    AUTO_ENTRY newest = {0};
    TRY(trunk_newest(uplink, patience, 0, &number, error));
    TRY(trunk_get(uplink, patience, number, &newest, error));
    return uplink_learn(uplink, patience, &newest, error);
}

int trunk_each(struct uplink *uplink, uint64_t first, uint64_t last, trunk_fn each, void *context,
               struct error *error)
{
    AUTO_TRANSFERS transfers = {0};
    AUTO_ENTRY entry = {0};
    for (uint64_t number = first, asked = first; number <= last; number++) {
        for (; asked <= last && !transfers_full(&transfers); asked++)
            TRY(transfers_get(&transfers, uplink, asked, entry_name(asked)));
        struct entry_id previous = entry.author.id;
        TRY(transfers_finish(&transfers, &entry.bytes, error));
        TRY(decode(uplink, number, &entry, error));
        if (number > first && !entry_id_equal(entry.previous, previous))
            return error_set(error, -EBADMSG,
                             "the object %s on %s does not follow the one before it: it is from "
                             "another copy of the remote",
                             entry_name(number).text, uplink->config.url);
        TRY(each(context, &entry));
    }
    return 0;
}

int trunk_parts(struct uplink *uplink, const struct trunk_entry *entry, part_fn each, void *context,
                struct error *error)
{
    AUTO_TRANSFERS transfers = {0};
    AUTO_BUFFER part = {0};
    AUTO_SEAM seam = {0};
    struct slice whole;
    const uint64_t *ids = entry->parts.items;
    for (size_t i = 0, asked = 0; i < entry->parts.count; i++) {
        for (; asked < entry->parts.count && !transfers_full(&transfers); asked++)
            TRY(transfers_get(&transfers, uplink, ids[asked], part_name(ids[asked])));
        TRY(transfers_finish(&transfers, &part, error));
        TRY(seam_add(&seam, buffer_slice(&part), false, &whole));
        TRY(each(context, whole, part_name(ids[i]).text));
    }
    TRY(seam_add(&seam, entry->records, true, &whole));
    return each(context, whole, entry_name(entry->author.number).text);
}

#include "sync/unsent.h"

#include <inttypes.h>
#include <stdio.h>

#include "store/timeline.h"
#include "sync/entry.h"
#include "sync/portable.h"

void setting_names_free(struct setting_names *names)
{
    for (size_t i = 0; i < names->count; i++)
        free(names->items[i]);
    free(names->items);
    *names = (struct setting_names){0};
}

/* The index of the first name that is not before `name`. */
static size_t seek(const struct setting_names *names, struct slice name)
{
    size_t low = 0;
    for (size_t high = names->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (slice_compare(slice_text(names->items[middle]), name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool setting_names_have(const struct setting_names *names, struct slice name)
{
    size_t index = seek(names, name);
    return index < names->count && slice_is(name, names->items[index]);
}

int setting_names_add(struct setting_names *names, struct slice name)
{
    if (setting_names_have(names, name))
        return 0;
    size_t index = seek(names, name);
    AUTO_FREE char *copy = strndup((const char *)name.data, name.size);
    TRY(copy ? array_push(names, copy) : -ENOMEM);
    memmove(names->items + index + 1, names->items + index,
            (names->count - 1 - index) * sizeof(char *));
    names->items[index] = TAKE(copy);
    return 0;
}

static int add_if_shared(void *names, struct slice name, struct slice value)
{
    return setting_is_shared(name) ? setting_names_add(names, name) : 0;
}

int setting_names_gather(struct setting_names *names, struct view view)
{
    return view_settings(view, slice_text(""), add_if_shared, names);
}

void unsent_free(struct unsent *unsent)
{
    setting_names_free(&unsent->settings);
}

static int look_at(void *context, const struct change *change)
{
    struct unsent *unsent = context;
    if (change->op == OP_SYNC)
        return 0;
    bool counts = change->line == MAIN_LINE && change_touches_tree(change);
    if (counts && !unsent->first)
        unsent->first = change->number;
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (change->op == OP_REPAIR && change->line == MAIN_LINE && facts.fact.kind == FACT_NAME)
            unsent->repair = change->number;
        if (facts.fact.kind != FACT_SETTING || !setting_is_shared(facts.fact.name))
            continue;
        counts = true;
        TRY(setting_names_add(&unsent->settings, facts.fact.name));
    }
    unsent->changes += counts;
    return counts && unsent->changes == unsent->enough;
}

int unsent_find(struct reader *reader, uint64_t base, uint64_t until, struct unsent *unsent)
{
    TRY(timeline_each(view_of(reader, ANY_LINE, until), base, OLDEST_FIRST, look_at, unsent));
    return 0;
}

struct offer_name {
    char text[sizeof OFFER_PREFIX + 32];
};

static struct offer_name offer_name(struct entry_id id)
{
    struct offer_name name;
    snprintf(name.text, sizeof name.text, OFFER_PREFIX "%016" PRIx64 "%016" PRIx64, id.half[0],
             id.half[1]);
    return name;
}

int offer_make(struct store *store, struct entry_id id, uint64_t moment)
{
    uint8_t value[sizeof moment];
    store_u64(value, moment);
    return store_put_note(store, slice_text(offer_name(id).text), slice_of(value, sizeof value));
}

int offer_withdraw(struct store *store, struct entry_id id)
{
    return store_put_note(store, slice_text(offer_name(id).text), NO_DATA);
}

int offer_find(struct store *store, struct entry_id id, uint64_t *moment)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct slice value;
    TRY(reader_note(&reader, slice_text(offer_name(id).text), &value));
    struct decoder decoder = decoder_of(value);
    *moment = get_u64(&decoder);
    return decoder_status(&decoder);
}

static int keep_name(void *names, struct slice name, struct slice value)
{
    put_string(names, name);
    return buffer_status(names);
}

int notes_remove(struct store *store, const char *prefix)
{
    AUTO_BUFFER names = {0};
    {
        AUTO_READER reader;
        store_begin(store, &reader);
        TRY(reader_notes(&reader, slice_text(prefix), keep_name, &names));
    }
    for (struct decoder decoder = decoder_of(buffer_slice(&names)); decoder.rest.size;)
        TRY(store_put_note(store, get_string(&decoder), NO_DATA));
    return 0;
}

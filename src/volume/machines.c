#include "volume/machines.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "store/timeline.h"

#define ARRIVAL_PREFIX "arrival/"
#define KEY_SIZE 32

bool machine_name_is_valid(struct slice name)
{
    for (size_t i = 0; i < name.size; i++) {
        if (name.data[i] < ' ' || name.data[i] == 0x7f)
            return false;
    }
    return name_is_valid(name) && name.size <= MACHINE_NAME_LIMIT && name.data[0] != '.' &&
           text_is_utf8(name);
}

int machine_name(struct reader *reader, uint32_t machine, struct slice *name)
{
    char key[KEY_SIZE];
    snprintf(key, sizeof key, MACHINE_PREFIX "%08" PRIx32, machine);
    struct slice value;
    TRY(reader_note(reader, slice_text(key), &value));
    struct decoder decoder = decoder_of(value);
    *name = get_string(&decoder);
    return decoder_status(&decoder);
}

static struct slice arrival_key(char key[KEY_SIZE], uint64_t line)
{
    snprintf(key, KEY_SIZE, ARRIVAL_PREFIX "%012" PRIx64, line);
    return slice_text(key);
}

static int decode_arrival(uint64_t line, struct slice value, struct arrival *arrival)
{
    struct decoder decoder = decoder_of(value);
    *arrival = (struct arrival){line, get_varint(&decoder)};
    return decoder_status(&decoder);
}

int arrival_of(struct reader *reader, uint64_t line, struct arrival *arrival)
{
    char key[KEY_SIZE];
    struct slice value;
    TRY(view_setting(view_of(reader, MAIN_LINE, PRESENT), arrival_key(key, line), &value));
    return decode_arrival(line, value, arrival);
}

struct visit {
    arrival_fn each;
    void *context;
};

static int visit_arrival(void *context, struct slice key, struct slice value)
{
    const struct visit *visit = context;
    char digits[KEY_SIZE] = {0};
    if (key.size >= KEY_SIZE)
        return -EBADMSG;
    slice_copy(digits, slice_after(key, strlen(ARRIVAL_PREFIX)));
    struct arrival arrival;
    TRY(decode_arrival(strtoull(digits, NULL, 16), value, &arrival));
    return visit->each(visit->context, &arrival);
}

int arrivals_each(struct reader *reader, arrival_fn each, void *context)
{
    return view_settings(view_of(reader, MAIN_LINE, PRESENT), slice_text(ARRIVAL_PREFIX),
                         visit_arrival, &(struct visit){each, context});
}

int edit_arrival(struct edit *edit, const struct arrival *arrival, bool present)
{
    char key[KEY_SIZE];
    AUTO_BUFFER value = {0};
    put_varint(&value, arrival->after);
    TRY(buffer_status(&value));
    struct slice bytes = buffer_slice(&value);
    edit_setting(edit, arrival_key(key, arrival->line), present ? &bytes : NULL);
    return 0;
}

int view_follow_arrival(struct view *view)
{
    struct stub stub;
    struct arrival arrival;
    int result = timeline_stub(view->reader, view->moment, &stub);
    if (result == 0 && view->line == MAIN_LINE && stub.number == view->moment &&
        stub.line != MAIN_LINE) {
        result = arrival_of(view->reader, stub.line, &arrival);
        view->line = result == 0 ? stub.line : MAIN_LINE;
    }
    return or_absent(result);
}

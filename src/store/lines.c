#include "store/lines.h"

#include "store/rows.h"

int reader_lines(struct reader *reader, line_id_fn each, void *context)
{
    struct key key;
    key_start(&key, ROW_LINE);
    struct cursor cursor;
    TRY(cursor_seek(&cursor, &reader->index, key_slice(&key), key_slice(&key)));
    while (cursor.valid) {
        struct decoder rest = decoder_of(slice_after(cursor.key, 1));
        uint64_t line = get_number(&rest, NARROW);
        int result = line <= reader->head ? each(context, line) : 0;
        if (result)
            return result;
        TRY(cursor_next(&cursor));
    }
    return 0;
}

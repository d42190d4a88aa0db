#include "cli/table.h"

#include <assert.h>
#include <wchar.h>

#include "base/text.h"

#define MEASURED_ROWS 200
#define GAP 2

struct table table_of(const struct column *columns, size_t count)
{
    assert(count > 0 && count <= TABLE_COLUMN_LIMIT);
    return (struct table){
        .columns = columns, .column_count = count, .coloured = output_has_colour()};
}

void table_free(struct table *table)
{
    buffer_free(&table->cell);
    buffer_free(&table->held);
}

static size_t display_width(struct slice text)
{
    size_t width = 0;
    uint32_t character = 0;
    for (size_t length = 0; (length = text_decode(text, &character));) {
        int cells = wcwidth((wchar_t)character);
        width += cells < 0 ? 1 : (size_t)cells;
        text = slice_after(text, length);
    }
    return width;
}

int table_end_cell(struct table *table)
{
    AUTO_BUFFER escaped = {0};
    put_escaped(&escaped, buffer_slice(&table->cell));
    TRY(buffer_status(&table->cell));
    TRY(buffer_status(&escaped));
    buffer_clear(&table->cell);

    size_t column = table->cell_count++ % table->column_count;
    size_t width = display_width(buffer_slice(&escaped));
    table->widths[column] = max_u64(table->widths[column], width);
    put_varint(&table->held, width);
    put_string(&table->held, buffer_slice(&escaped));

    bool ends_row = column == table->column_count - 1;
    if (ends_row && table->cell_count >= MEASURED_ROWS * table->column_count)
        return table_flush(table);
    return buffer_status(&table->held);
}

static void put_row(struct buffer *out, const struct table *table, struct decoder *cells)
{
    size_t spaces = 0; /* owed before the next text, so that no line ends in any */
    for (size_t i = 0; i < table->column_count; i++) {
        const struct column *column = &table->columns[i];
        size_t padding = table->widths[i] - get_varint(cells);
        struct slice text = get_string(cells);
        spaces += column->align_right ? padding : 0;
        if (text.size) {
            for (; spaces; spaces--)
                put_u8(out, ' ');
            put_styled(out, table->coloured ? column->style : STYLE_PLAIN, text);
        }
        spaces += GAP + (column->align_right ? 0 : padding);
    }
    put_u8(out, '\n');
}

int table_flush(struct table *table)
{
    TRY(buffer_status(&table->held));
    AUTO_BUFFER out = {0};
    for (struct decoder cells = decoder_of(buffer_slice(&table->held)); cells.rest.size;)
        put_row(&out, table, &cells);
    buffer_clear(&table->held);
    return output_buffer(&out);
}

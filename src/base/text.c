#include "base/text.h"

size_t text_decode(struct slice text, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (text.size == 0)
        return 0;
    uint32_t lead = text.data[0];
    *character = lead;
    if (lead < 0x80)
        return 1;
    size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc0 || lead > 0xf4 || length > text.size)
        return 0;
    uint32_t value = lead & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text.data[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | (text.data[i] & 0x3fU);
    }
    if (value < smallest[length] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return 0;
    *character = value;
    return length;
}

bool text_is_utf8(struct slice text)
{
    uint32_t character = 0;
    for (size_t length = 0; text.size; text = slice_after(text, length)) {
        length = text_decode(text, &character);
        if (length == 0)
            return false;
    }
    return true;
}

static bool is_harmless(uint32_t character)
{
    bool control = character < 0x20 || (character >= 0x7f && character < 0xa0);
    bool reorders = (character >= 0x2028 && character <= 0x202e) ||
                    (character >= 0x2066 && character <= 0x2069);
    return !control && !reorders && character != '\\';
}

void put_escaped(struct buffer *buffer, struct slice text)
{
    while (text.size) {
        uint32_t character = 0;
        size_t length = text_decode(text, &character);
        if (length && is_harmless(character)) {
            put_bytes(buffer, slice_of(text.data, length));
            text = slice_after(text, length);
            continue;
        }
        uint8_t byte = text.data[0];
        if (byte == '\n' || byte == '\t' || byte == '\\')
            put_format(buffer, "\\%c", byte == '\n' ? 'n' : byte == '\t' ? 't' : '\\');
        else
            put_format(buffer, "\\x%02x", byte);
        text = slice_after(text, 1);
    }
}

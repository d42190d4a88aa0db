/* Names are bytes. These functions make them safe to show. */
#pragma once

#include "base/bytes.h"

/* The length of the UTF-8 character that starts `text`, or 0 if it is not valid. */
size_t text_decode(struct slice text, uint32_t *character);

bool text_is_utf8(struct slice text);

/*
 * Appends `text` for a terminal: control characters, direction overrides and bytes that are not
 * UTF-8 become \n, \t or \xHH, and a backslash is doubled, so different names never look the same.
 */
void put_escaped(struct buffer *buffer, struct slice text);

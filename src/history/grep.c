#include "history/grep.h"

#include "store/content.h"

#define WINDOW MIB

static int take_offset(void *offset, const struct piece *piece)
{
    *(uint64_t *)offset = piece->offset;
    return 1;
}

int grep_file(struct view view, const struct inode *inode, struct slice text,
              int (*tick)(const void *context), const void *context)
{
    size_t room = min_u64(WINDOW + text.size, inode->size);
    if (room < text.size)
        return 0;
    AUTO_FREE uint8_t *bytes = malloc(room);
    if (!bytes)
        return -ENOMEM;
    for (uint64_t offset = 0; offset < inode->size; offset += WINDOW) {
        TRY(tick(context));
        int has_data = 1;
        if (inode->stored < inode->size)
            has_data =
                view_pieces(view, inode->ino, offset, inode->size - offset, take_offset, &offset);
        if (has_data <= 0)
            return has_data;
        size_t size = min_u64(room, inode->size - offset);
        TRY(view_read(view, inode, offset, bytes, size));
        if (memmem(bytes, size, text.data, text.size))
            return 1;
    }
    return 0;
}

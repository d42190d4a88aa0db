#include "volume/share.h"

struct progress {
    struct edit *edit;
    struct sharing *sharing;
    uint64_t reached; /* in the target */
};

static void leave_hole(struct progress *progress, uint64_t until)
{
    const struct sharing *sharing = progress->sharing;
    uint64_t end = min_u64(until, sharing->old_size);
    if (progress->reached < end)
        edit_range(progress->edit, sharing->ino,
                   (struct piece){.offset = progress->reached, .length = end - progress->reached});
}

static int share_piece(void *context, const struct piece *source)
{
    struct progress *progress = context;
    struct sharing *sharing = progress->sharing;
    struct piece piece = *source;
    piece.offset += sharing->offset - sharing->from_offset;
    leave_hole(progress, piece.offset);
    edit_range(progress->edit, sharing->ino, piece);
    sharing->stored += piece.length;
    progress->reached = piece.offset + piece.length;
    return 0;
}

int edit_share(struct edit *edit, struct sharing *sharing)
{
    struct progress progress = {edit, sharing, sharing->offset};
    sharing->stored = 0;
    TRY(view_pieces(sharing->from, sharing->from_ino, sharing->from_offset, sharing->length,
                    share_piece, &progress));
    leave_hole(&progress, sharing->offset + sharing->length);
    return 0;
}

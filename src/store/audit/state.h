/* The inside of an audit, for the files of this folder. */
#pragma once

#include "base/map.h"
#include "store/audit.h"
#include "store/pack/job.h"

struct audit {
    struct store *store;
    struct auditing auditing;
    struct job job;

    struct ARRAY(struct flaw) lost_packs;
    struct ranges literals;  /* that can be read */
    struct ranges doubtful;  /* positions in segments where reads may fail */
    struct ranges forgotten; /* the changes that the index has and the log has not */

    struct map patches; /* blocks and frames that are being put together, by position */
    size_t patch_bytes;
};

static inline int audit_report(const struct audit *audit, struct flaw flaw, const char *file)
{
    slice_copy(flaw.file, slice_text(file));
    return audit->auditing.flaw(audit->auditing.context, &flaw);
}

int audit_segments(struct audit *audit);
int audit_index(struct audit *audit);
void audit_free_patches(struct audit *audit);

/* Reads what the file has of the range, and gives zeroes for the rest. Takes a negative `file`. */
int read_what_is_there(struct io *io, int file, uint64_t offset, uint8_t *data, size_t size);

/* Has later reads of a store's files come from the disk, and not from the kernel's memory. */
void forget_cached_files(int store_folder);

/* Copies a file to a name that is free. */
int copy_store_file(int from_folder, const char *from, int to_folder, const char *to);

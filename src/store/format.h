/* The `format` file, which makes a folder a store and says which one. */
#pragma once

#include "base/error.h"
#include "base/io.h"

#define FORMAT_VERSION 1
#define FORMAT_FILE "format"
#define LOG_FOLDER "log"
#define SPARE_FOLDER "spare"
#define INDEX_FOLDER "index"

struct format {
    uint64_t volume[2]; /* the same in every store of one volume */
    uint64_t salt;      /* seeds the checksums, so that no file's content can pass for a record */
    uint32_t machine;   /* this store, among those of the volume */
};

/*
 * Reads the file and writes nothing. -ENOENT if the folder is empty, or holds only the beginnings
 * of a store; -ENOTEMPTY if it is something else; -EPROTONOSUPPORT for an unknown version;
 * -EBADMSG if the file is damaged. `path` names the store in messages.
 */
int format_read(struct io *io, const char *path, struct format *format, struct error *error);

/* Makes a new store, atomically, in a folder for which format_read gave -ENOENT. A `volume` of
 * zeroes draws a new one. */
int format_create(struct io *io, const uint64_t volume[2], struct format *format);

/* Replaces the file and its spare, each atomically. */
int format_write(struct io *io, const struct format *format);

/* Makes a folder of the store, durably, unless it is there. */
int format_ensure_folder(struct io *io, const char *name);

/* Makes or replaces a file's content, and syncs it but not its name. */
int format_write_durably(struct io *io, const char *path, struct slice content);

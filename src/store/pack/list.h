/*
 * The list of packs: one small file, kept twice, whose replacement is the atomic step of all
 * packing and rewriting. A pack that it does not name is no part of the store, and neither is a
 * segment whose data a pack covers.
 */
#pragma once

#include "store/pack/shelf.h"

#define LIST_FILE PACK_FOLDER "/list"
#define SPARE_LIST_FILE "spare/packs"

/*
 * Fills an empty shelf from the newer copy, or from the packs themselves if both are lost. With
 * `tidy` it also mends the copies, and removes what an interrupted step has left.
 */
int list_load(struct shelf *shelf, uint64_t salt, bool tidy);

/* Writes both copies durably under other names. After a failure nothing has changed. */
int list_prepare(const struct shelf *shelf, uint64_t salt);

/* Renames them. After a failure nobody knows which list the next mount will find. */
int list_switch(struct io *io);

/* 0 if the file at `path` is the list of this shelf; -EIO if not. */
int list_check(const struct shelf *shelf, uint64_t salt, const char *path);

/*
 * The rows of the request "diff" as a patch in git's format, which `patch -p1` and `git apply`
 * take. Lines are compared by the system's `diff -u`.
 */
#pragma once

#include "base/error.h"
#include "base/json.h"

/* The two texts of the file whose row comes next. All zeroes is empty. */
struct patch_texts {
    struct buffer old;
    struct buffer new;
};

void patch_texts_free(struct patch_texts *texts);

/* Gives 1 if the row was part of a text, which it then took, and otherwise 0. */
int patch_take_text(struct patch_texts *texts, const json_t *row);

/* Appends the hunks that lead from one text to the other. */
int put_hunks(struct buffer *patch, const struct patch_texts *texts, struct error *error);

/* Whether a patch can say anything about the row. It cannot about directories, owners or devices.
 */
bool patch_covers(const json_t *row);

/* Appends the lines that stand before a row's hunks. */
void put_patch_header(struct buffer *patch, const json_t *row, bool has_hunks);

/* Appends a patch's lines for a terminal: control characters are escaped, and tabs stay. */
void put_patch_for_terminal(struct buffer *shown, struct slice lines, bool is_header,
                            bool coloured);

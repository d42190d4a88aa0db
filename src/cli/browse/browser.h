/*
 * The time-line browser. It is an ordinary client: it learns what happened from the request "log",
 * and reads the past through shifted paths, so it shows only what its user could find by hand.
 */
#pragma once

#include "base/map.h"
#include "cli/format.h"
#include "cli/request.h"

/* A row of the log. The first stands for the present, and has no path. */
struct event {
    uint64_t moment; /* that shows it; for a removal, the one before */
    int64_t time;
    size_t words; /* in `texts`: its path from the top directory, then what happened */
    bool found;   /* by the last search */
};

struct landmark {
    uint64_t moment;
    size_t name; /* in `texts` */
};

struct history {
    struct ARRAY(struct event) events; /* newest first */
    struct ARRAY(struct landmark) snapshots;
    struct buffer texts;
    struct map touched; /* by the hash of a path: the newest change to it, or below it */
    int64_t earliest;
    int64_t latest;
};

/* A line of the tree. */
struct twig {
    size_t path; /* in `paths`, from the top directory */
    size_t depth;
    bool is_directory;
};

struct tree {
    struct ARRAY(struct twig) twigs;
    struct buffer paths;
    struct map opened; /* the hashes of the directories whose entries are shown */
    size_t selected;
    size_t first; /* on the screen */
    int failure;  /* why the top directory could not be listed */
};

struct pane {
    struct buffer text; /* raw lines */
    bool is_diff;
    size_t first; /* line on the screen */
};

struct browser {
    struct invocation *call;
    const char *subject;  /* the path whose history it shows */
    struct buffer top;    /* the directory that it shows, absolute */
    struct buffer prefix; /* the same, from the root of the volume */
    bool follows;         /* the subject is one file, whatever it was called */
    char separator;

    struct history history;
    size_t event;
    struct tree tree;
    struct buffer wanted; /* the path to select, whenever the tree has it */
    struct pane pane;
    bool shows_diff;
    bool shows_help;
    struct error message;
};

static inline const struct event *browser_event(const struct browser *browser)
{
    return &browser->history.events.items[browser->event];
}

static inline const char *text_at(const struct buffer *texts, size_t offset)
{
    return (const char *)texts->data + offset;
}

/* history.c */

uint64_t path_hash(struct slice path);
void history_free(struct history *history);
int history_load(struct browser *browser);
const char *event_path(const struct history *history, const struct event *event);
const char *event_text(const struct history *history, const struct event *event);

/* The newest event at or before the moment, or else the oldest. */
size_t history_find(const struct history *history, uint64_t moment);

/* Sets `found` on the events whose names have the text or, if none does, whose contents do. */
int history_search(struct browser *browser, const char *text, size_t *count, bool *by_name);

/* tree.c */

void tree_free(struct tree *tree);

/* Lists the selected moment, and selects `wanted` or what is nearest to it. */
int tree_load(struct browser *browser);

/* "" if the tree is empty. */
const char *tree_selection(const struct tree *tree);

/* Opens the directories above `path`, and makes it the wanted one. */
int tree_reveal(struct browser *browser, const char *path);

/* Replaces `absolute` with the name of `path` at the selected moment, or else in the present. */
const char *browser_path(const struct browser *browser, const char *path, bool then,
                         struct buffer *absolute);

enum fate {
    FATE_SAME,
    FATE_CHANGED,
    FATE_DELETED,
};

/* What has become of a line of the tree since the selected moment. */
enum fate twig_fate(const struct browser *browser, const struct twig *twig);

/* pane.c */

int pane_load(struct browser *browser);

/* screen.c */

int screen_open(struct error *error);
void screen_close(void);
void screen_draw(struct browser *browser);

/* Replaces the bottom line, with the cursor after the text. */
void screen_prompt(const char *label, const char *text);

/* The lines of the tree and the pane, and the column of the time line that a time falls in. */
size_t screen_rows(void);
size_t screen_column(const struct history *history, int64_t time);

/* keys.c */

/* Serves keys until the user leaves. */
int browser_run(struct browser *browser);

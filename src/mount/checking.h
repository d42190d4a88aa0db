/* `yore check` for a store that no daemon serves, and what that shares with the request "check". */
#pragma once

#include "base/error.h"
#include "base/json.h"
#include "upkeep/check.h"

/* Gets the findings, one by one. A row may be changed. */
typedef int (*check_row_fn)(void *context, json_t *row);

struct unmounted_check {
    const char *store;
    const char *plain; /* the directory of its plain copy, or NULL */
    bool repair;
    struct progress progress;
    check_row_fn each;
    void *context;
};

/*
 * Writes nothing to the store unless there is something to repair, and fills in `done` as the
 * request does. For a repair, root becomes the store's owner for good.
 */
int check_unmounted(const struct unmounted_check *check, json_t *done, struct error *error);

/* The context of a repair's healers. */
struct check_sources {
    struct store *store;
    struct plain *plain;         /* of a mount */
    int directory;               /* with the plain files of a store that is not mounted */
    struct error remote_failure; /* once it is set, the remote is not asked again */
};

int check_fetch(void *context, struct blob blob, size_t skip, uint8_t *data, size_t size);

/* Says in `done` why the remote could not be asked, if it could not. */
int check_report_sources(const struct check_sources *sources, json_t *done);

/* Passes on the rows, and counts them in `done`. */
int check_report(const struct check_findings *findings, check_row_fn each, void *context,
                 json_t *done);

/* Says why a check or a repair could not go on, and returns `result`. */
int check_explain(int result, bool repair, struct error *error);

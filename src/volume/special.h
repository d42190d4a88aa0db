/* The names that no directory really holds: NAME@MOMENT, NAME@versions and .yore. */
#pragma once

#include "volume/place.h"

/* A file of this name makes its directory list old versions beside the current files. */
#define SHOW_VERSIONS_NAME ".verdisplay"

/* Whether the name, in a live or past directory that lacks it, may be special now or later. */
bool special_may_name(const struct volume *volume, const struct place *directory,
                      struct slice name);

/* `view` is that of the directory. The answer is for this caller and this instant only. */
int special_lookup(struct volume *volume, const struct caller *caller, struct view view,
                   const struct place *directory, struct slice name, struct place *place);

/* Whether listings of the directory show old versions: 1 or 0. Or, if `ever`, have done so. */
int special_shows_versions(const struct volume *volume, struct view view,
                           const struct place *directory, bool ever);

/* The special names in a directory, for this caller. Each has cookie 0. */
int special_list(struct volume *volume, const struct caller *caller, struct view view,
                 const struct place *directory, listed_fn each, void *context);

/* Listing old versions as NAME@DATE. Each such name resolves like any other shifted one. */
#pragma once

#include "volume/place.h"

/*
 * For PLACE_VERSIONS, its old versions, with the last of each removed directory. For a live
 * directory, those of its entries that are not directories, so that no tree walk enters the past.
 */
int versions_list(struct volume *volume, const struct caller *caller, struct view view,
                  const struct place *directory, listed_fn each, void *context);

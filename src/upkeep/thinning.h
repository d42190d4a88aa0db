/* Keeping volume/thinned.h true. */
#pragma once

#include "upkeep/cull.h"

/* Notes how far the cull, which has been carried out, has thinned each scope. */
int thinning_record(struct cull *cull, const struct pruning *pruning);

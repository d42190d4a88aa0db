/* The plan that takes a command back. history/undo.h chooses the command. */
#pragma once

#include "history/footprint.h"
#include "history/plan.h"
#include "history/undo.h"

int undo_draw(const struct undo *undo, const struct footprint *footprint, struct plan *plan);

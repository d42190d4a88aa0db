/* What became of a path, in a log and in a diff. */
#pragma once

enum effect {
    EFFECT_ADDED,
    EFFECT_CHANGED,
    EFFECT_RENAMED,
    EFFECT_LINKED,
    EFFECT_REMOVED,
};

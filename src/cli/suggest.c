#include "cli/suggest.h"

#define WORD_LIMIT 32

/* How many insertions, removals, replacements and swaps of neighbours turn `a` into `b`. */
static size_t edit_distance(struct slice a, struct slice b)
{
    size_t cost[WORD_LIMIT + 1][WORD_LIMIT + 1];
    for (size_t i = 0; i <= a.size; i++) {
        for (size_t j = 0; j <= b.size; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = cost[i - 1][j - 1] + (a.data[i - 1] != b.data[j - 1]);
            best = min_u64(best, min_u64(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && a.data[i - 1] == b.data[j - 2] && a.data[i - 2] == b.data[j - 1])
                best = min_u64(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a.size][b.size];
}

void suggestion_consider(struct suggestion *suggestion, const char *word)
{
    struct slice typed = suggestion->typed;
    struct slice known = slice_text(word);
    if (typed.size > WORD_LIMIT || known.size > WORD_LIMIT)
        return;
    size_t distance = edit_distance(typed, known);
    bool is_close =
        distance <= max_u64(known.size / 3, 1) || (typed.size >= 2 && slice_starts(known, typed));
    /* Of two words as near, the longer has more in common: "umount" is "unmount", not "mount". */
    bool is_better = !suggestion->best || distance < suggestion->distance ||
                     (distance == suggestion->distance && known.size > strlen(suggestion->best));
    if (is_close && is_better) {
        suggestion->best = word;
        suggestion->distance = distance;
    }
}

#include "history/effects.h"

void effects_free(struct effects *effects)
{
    for (size_t i = 0; i < effects->list.count; i++)
        free(effects->list.items[i].path);
    free(effects->list.items);
    *effects = (struct effects){0};
}

int effects_add(struct effects *effects, struct deed deed, struct slice path, struct slice from)
{
    AUTO_FREE char *text = calloc(1, path.size + from.size + 2);
    if (!text)
        return -ENOMEM;
    deed.path = text;
    deed.from = deed.kind == DEED_RENAMED ? text + path.size + 1 : NULL;
    slice_copy(text, path);
    slice_copy(text + path.size + 1, from);
    TRY(array_push(&effects->list, deed));
    text = NULL;
    effects->counts[deed.kind]++;
    return 0;
}

static int compare_deeds(const void *first, const void *second)
{
    const struct deed *a = first;
    const struct deed *b = second;
    int order = strcmp(a->path, b->path);
    return order ? order : compare_u64(b->kind, a->kind);
}

void effects_sort(struct effects *effects)
{
    array_sort(&effects->list, compare_deeds);
    size_t kept = 0;
    for (size_t i = 0; i < effects->list.count; i++) {
        struct deed deed = effects->list.items[i];
        if (kept && compare_deeds(&effects->list.items[kept - 1], &deed) == 0) {
            effects->counts[deed.kind]--;
            free(deed.path);
        } else {
            effects->list.items[kept++] = deed;
        }
    }
    effects->list.count = kept;
}

const char *deed_name(enum deed_kind kind)
{
    static const char *const names[DEED_KINDS] = {"added", "changed", "renamed", "removed",
                                                  "kept",  "skipped", "conflict"};
    return names[kind];
}

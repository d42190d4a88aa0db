#include "history/effects.h"

void effects_free(struct effects *effects)
{
    for (size_t i = 0; i < effects->list.count; i++)
        free(effects->list.items[i].path);
    free(effects->list.items);
    *effects = (struct effects){0};
}

int effects_add(struct effects *effects, struct effect effect, struct slice path, struct slice from)
{
    AUTO_FREE char *text = calloc(1, path.size + from.size + 2);
    if (!text)
        return -ENOMEM;
    effect.path = text;
    effect.from = effect.kind == EFFECT_RENAMED ? text + path.size + 1 : NULL;
    slice_copy(text, path);
    slice_copy(text + path.size + 1, from);
    TRY(array_push(&effects->list, effect));
    text = NULL;
    effects->counts[effect.kind]++;
    return 0;
}

static int compare_effects(const void *first, const void *second)
{
    const struct effect *a = first;
    const struct effect *b = second;
    int order = strcmp(a->path, b->path);
    return order ? order : compare_u64(b->kind, a->kind);
}

void effects_sort(struct effects *effects)
{
    array_sort(&effects->list, compare_effects);
}

const char *effect_name(enum effect_kind kind)
{
    static const char *const names[EFFECT_KINDS] = {"added", "changed", "renamed", "removed",
                                                    "kept",  "skipped", "conflict"};
    return names[kind];
}

#include "sync/remote/listing.h"

#include "sync/remote/remote.h"

void listing_free(struct listing *listing)
{
    for (size_t i = 0; i < listing->objects.count; i++)
        free(listing->objects.items[i].name);
    free(listing->objects.items);
    buffer_free(&listing->token);
    *listing = (struct listing){0};
}

int listing_add(struct listing *listing, struct slice name, uint64_t size)
{
    if (!remote_name_is_valid(name))
        return 0;
    char *copy = strndup((const char *)name.data, name.size);
    int result = copy ? array_push(&listing->objects, (struct listed){copy, size}) : -ENOMEM;
    if (result < 0)
        free(copy);
    return result;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct listed *)a)->name, ((const struct listed *)b)->name);
}

void listing_sort(struct listing *listing)
{
    array_sort(&listing->objects, compare_names);
}

#include "mount/nodes.h"

#include <xxhash.h>

struct node {
    struct place place;
    uint64_t route; /* tells the paths to one directory apart */
    uint64_t references;
    uint8_t name[];
};

static bool is_plain(const struct place *place)
{
    return place->kind == PLACE_LIVE && place->line == MAIN_LINE;
}

void nodes_free(struct nodes *nodes)
{
    map_free_pointers(&nodes->by_id);
    map_free(&nodes->generations);
}

int nodes_place(struct nodes *nodes, uint64_t id, struct place *place)
{
    *place = place_live(MAIN_LINE, id);
    if (id < INO_LIMIT)
        return 0;
    LOCKED(&nodes->lock);
    const struct node *node = map_pointer(&nodes->by_id, id);
    if (node)
        *place = node->place;
    return node ? 0 : -ESTALE;
}

static bool matches(const struct node *node, const struct place *place, uint64_t route)
{
    return node->route == route && node->place.kind == place->kind &&
           node->place.line == place->line && node->place.ino == place->ino &&
           node->place.moment == place->moment && slice_equal(node->place.name, place->name);
}

/* The node's id, and the node unless that id is still free. */
static struct node *find(const struct nodes *nodes, const struct place *place, uint64_t route,
                         uint64_t *id)
{
    const uint64_t key[] = {place->kind, place->line, place->ino, place->moment, route};
    for (*id = XXH3_64bits(key, sizeof key) | INO_LIMIT;; *id = (*id + 1) | INO_LIMIT) {
        struct node *node = map_pointer(&nodes->by_id, *id);
        if (!node || matches(node, place, route))
            return node;
    }
}

int nodes_acquire(struct nodes *nodes, uint64_t parent, struct slice name,
                  const struct found *found, uint64_t *id)
{
    const struct place *place = &found->place;
    *id = place->ino;
    if (is_plain(place))
        return 0;
    LOCKED(&nodes->lock);
    /* The kernel lets a directory have only one path, and the past has many. */
    uint64_t route = place->kind == PLACE_LIVE ? 0 : nodes->epoch;
    if (place->kind != PLACE_LIVE && S_ISDIR(found->status.st_mode))
        route += XXH3_64bits_withSeed(name.data, name.size, parent);
    struct node *node = find(nodes, place, route, id);
    if (!node) {
        node = malloc(sizeof *node + place->name.size);
        if (!node || map_put_pointer(&nodes->by_id, *id, node) < 0) {
            free(node);
            return -ENOMEM;
        }
        *node = (struct node){*place, route, 0};
        slice_copy(node->name, place->name);
        node->place.name.data = node->name;
    }
    node->references++;
    return 0;
}

void nodes_release(struct nodes *nodes, uint64_t id, uint64_t count)
{
    if (id < INO_LIMIT)
        return;
    LOCKED(&nodes->lock);
    struct node *node = map_pointer(&nodes->by_id, id);
    if (node && (node->references -= min_u64(count, node->references)) == 0) {
        map_remove(&nodes->by_id, id);
        free(node);
    }
}

uint64_t nodes_find_live(struct nodes *nodes, uint64_t line, uint64_t ino)
{
    struct place place = place_live(line, ino);
    if (is_plain(&place))
        return ino;
    LOCKED(&nodes->lock);
    uint64_t id = 0;
    return find(nodes, &place, 0, &id) ? id : 0;
}

int nodes_renew(struct nodes *nodes, uint64_t id)
{
    LOCKED(&nodes->lock);
    const struct map_slot *slot = map_find(&nodes->generations, id);
    return map_put_number(&nodes->generations, id, slot ? slot->number + 1 : 1);
}

uint64_t nodes_generation(struct nodes *nodes, uint64_t id)
{
    LOCKED(&nodes->lock);
    const struct map_slot *slot = map_find(&nodes->generations, id);
    return slot ? slot->number : 0;
}

int nodes_retire_past(struct nodes *nodes, struct ids *ids)
{
    LOCKED(&nodes->lock);
    nodes->epoch++;
    for (struct map_slot *slot = NULL; (slot = map_next(&nodes->by_id, slot));) {
        if (((const struct node *)slot->pointer)->place.kind == PLACE_PAST)
            TRY(array_push(ids, slot->key));
    }
    return 0;
}

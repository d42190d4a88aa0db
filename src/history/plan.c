#include "history/plan.h"

#include <sys/stat.h>
#include <xxhash.h>

static void planned_free(struct planned *planned)
{
    for (struct wish *wish = planned->wishes, *next = NULL; wish; wish = next) {
        next = wish->next;
        free(wish);
    }
    for (struct binding *binding = planned->inside, *next = NULL; binding; binding = next) {
        next = binding->next_inside;
        free(binding);
    }
    free(planned);
}

void plan_discard(struct plan *plan)
{
    for (size_t i = 0; i < plan->inodes.count; i++)
        planned_free(plan->inodes.items[i]);
    free(plan->inodes.items);
    free(plan->remarks.items);
    map_free(&plan->by_ino);
    map_free(&plan->by_name);
    map_free(&plan->relied);
    map_free(&plan->anchors);
}

int plan_inode(struct plan *plan, uint64_t ino, struct planned **planned)
{
    *planned = map_pointer(&plan->by_ino, ino);
    if (*planned)
        return 0;
    AUTO_FREE struct planned *new = calloc(1, sizeof *new);
    if (!new)
        return -ENOMEM;
    TRY(state_read(plan->view, ino, &new->before));
    new->after = new->before.inode;
    new->names = new->after.links;
    if (S_ISDIR(new->after.mode) && new->after.links) {
        new->names = 1;
        new->subdirectories = new->after.links > 2 ? new->after.links - 2 : 0;
        new->entries = new->after.size;
    }
    TRY(array_push(&plan->inodes, new));
    *planned = TAKE(new);
    TRY(map_put_number(&plan->relied, ino, 0));
    return map_put_pointer(&plan->by_ino, ino, *planned);
}

int plan_new(struct plan *plan, struct planned **planned)
{
    TRY(plan_inode(plan, INO_LIMIT + plan->inodes.count, planned));
    (*planned)->renumbered = true;
    return 0;
}

int plan_attribute(struct planned *planned, struct slice name, const struct slice *value)
{
    for (struct wish **link = &planned->wishes; *link; link = &(*link)->next) {
        struct wish *old = *link;
        if (slice_equal(old->name, name)) {
            *link = old->next;
            free(old);
            break;
        }
    }
    size_t size = value ? value->size : 0;
    struct wish *wish = malloc(sizeof *wish + name.size + size);
    if (!wish)
        return -ENOMEM;
    *wish = (struct wish){planned->wishes, slice_of(wish->bytes, name.size),
                          slice_of(wish->bytes + name.size, size), value != NULL};
    slice_copy(wish->bytes, name);
    slice_copy(wish->bytes + name.size, value ? *value : NO_DATA);
    planned->wishes = wish;
    return 0;
}

static int take_attribute(void *planned, struct slice name, const struct slice *old,
                          const struct slice *new)
{
    return plan_attribute(planned, name, new);
}

static int take_whole_attribute(void *planned, struct slice name, struct slice value)
{
    return plan_attribute(planned, name, &value);
}

static void set_source(struct planned *planned, const struct state *source)
{
    planned->takes_content = true;
    planned->source = *source;
    planned->after.size = source->inode.size;
    planned->after.device = source->inode.device;
}

int plan_take_content(struct planned *planned, const struct state *source)
{
    int same = planned_existed(planned) ? states_same_content(&planned->before, source) : 0;
    if (same == 0)
        set_source(planned, source);
    return same < 0 ? same : 0;
}

int plan_take_metadata(struct planned *planned, const struct state *source)
{
    planned->after.mode = source->inode.mode;
    planned->after.uid = source->inode.uid;
    planned->after.gid = source->inode.gid;
    return states_compare_attributes(&planned->before, source, take_attribute, planned);
}

void plan_take_times(struct planned *planned, const struct state *source)
{
    planned->after.atime = source->inode.atime;
    planned->after.mtime = source->inode.mtime;
    planned->timed = true;
    planned->touched = false;
}

int plan_take_all(struct planned *planned, const struct state *source)
{
    set_source(planned, source);
    plan_take_times(planned, source);
    TRY(plan_take_metadata(planned, source));
    /* All of them, since it may yet be renumbered, and what a removed inode has may be pruned. */
    return view_attributes(source->view, source->inode.ino, take_whole_attribute, planned);
}

bool planned_is_altered(const struct planned *planned)
{
    const struct inode *before = &planned->before.inode;
    const struct inode *after = &planned->after;
    return planned->takes_content || planned->touched || planned->wishes ||
           before->mode != after->mode || before->uid != after->uid || before->gid != after->gid ||
           !timespec_equal(before->mtime, after->mtime) ||
           !timespec_equal(before->atime, after->atime);
}

static uint64_t hash_name(uint64_t directory, struct slice name)
{
    return XXH3_64bits_withSeed(name.data, name.size, directory) | 1;
}

static struct binding *find_binding(const struct plan *plan, uint64_t directory, struct slice name)
{
    struct binding *binding = map_pointer(&plan->by_name, hash_name(directory, name));
    while (binding &&
           (planned_ino(binding->directory) != directory || !slice_is(name, binding->name)))
        binding = binding->next_alike;
    return binding;
}

int plan_peek(const struct plan *plan, uint64_t directory, struct slice name, uint64_t *target)
{
    const struct binding *binding = find_binding(plan, directory, name);
    const struct planned *planned = map_pointer(&plan->by_ino, directory);
    struct entry entry = {0};
    int result = 0;
    if (binding)
        entry.target = binding->after ? planned_ino(binding->after) : 0;
    else if (!planned || planned_existed(planned))
        result = view_lookup(plan->view, directory, name, &entry);
    *target = entry.target;
    return or_absent(result);
}

int plan_lookup(struct plan *plan, const struct planned *directory, struct slice name,
                struct planned **target)
{
    uint64_t ino = 0;
    *target = NULL;
    TRY(plan_peek(plan, planned_ino(directory), name, &ino));
    return ino ? plan_inode(plan, ino, target) : 0;
}

/* Adds a binding that leaves the name with `held`. */
static int add_binding(struct plan *plan, struct planned *directory, struct slice name,
                       struct planned *held, struct binding **binding)
{
    uint64_t hash = hash_name(planned_ino(directory), name);
    struct binding *new = calloc(1, sizeof *new + name.size + 1);
    if (!new)
        return -ENOMEM;
    *new = (struct binding){directory, held, held, map_pointer(&plan->by_name, hash),
                            .next_inside = directory->inside};
    slice_copy(new->name, name);
    *binding = directory->inside = new;
    if (held) {
        new->next_before = held->old_names;
        new->next_after = held->new_names;
        held->old_names = held->new_names = new;
    }
    return map_put_pointer(&plan->by_name, hash, new);
}

static void release(struct binding *binding)
{
    struct planned *target = TAKE(binding->after);
    struct planned *directory = binding->directory;
    struct binding **link = &target->new_names;
    while (*link != binding)
        link = &(*link)->next_after;
    *link = binding->next_after;
    /* Damage may have taken an inode and left its name. */
    target->names -= target->names > 0;
    directory->entries -= directory->entries > 0;
    directory->subdirectories -= S_ISDIR(target->after.mode) && directory->subdirectories > 0;
}

int plan_bind(struct plan *plan, struct planned *directory, struct slice name,
              struct planned *target)
{
    struct planned *held = NULL;
    TRY(plan_lookup(plan, directory, name, &held));
    if (held == target)
        return 0;
    if (!name_is_valid(name))
        return name.size > NAME_LIMIT ? -ENAMETOOLONG : -EINVAL;
    if (planned_ino(directory) == ROOT_INO && slice_is(name, SPECIAL_NAME))
        return error_set(plan->error, -EPERM, "no file in the root can be named " SPECIAL_NAME);
    struct binding *binding = find_binding(plan, planned_ino(directory), name);
    if (!binding)
        TRY(add_binding(plan, directory, name, held, &binding));
    if (binding->after)
        release(binding);
    if (target) {
        binding->after = target;
        binding->next_after = target->new_names;
        target->new_names = binding;
        target->names++;
        directory->entries++;
        directory->subdirectories += S_ISDIR(target->after.mode);
    }
    return 0;
}

struct listing {
    const struct plan *plan;
    uint64_t directory;
    struct buffer *children;
};

static int list_unchanged(void *context, const struct entry *entry)
{
    const struct listing *listing = context;
    if (!find_binding(listing->plan, listing->directory, entry->name))
        put_child(listing->children, entry->name, entry->target);
    return 0;
}

int plan_list(const struct plan *plan, uint64_t directory, struct buffer *children)
{
    const struct planned *planned = map_pointer(&plan->by_ino, directory);
    buffer_clear(children);
    if (!planned || planned_existed(planned))
        TRY(view_list(plan->view, directory, 0, list_unchanged,
                      &(struct listing){plan, directory, children}));
    for (const struct binding *binding = planned ? planned->inside : NULL; binding;
         binding = binding->next_inside) {
        if (binding->after)
            put_child(children, slice_text(binding->name), planned_ino(binding->after));
    }
    return buffer_status(children);
}

struct naming {
    const struct plan *plan;
    struct step *step;
};

static int take_unchanged(void *context, const struct link *link)
{
    const struct naming *naming = context;
    if (!link->present || find_binding(naming->plan, link->directory, link->name))
        return 0;
    *naming->step = step_of(link->directory, link->name);
    return 1;
}

int plan_step(const struct plan *plan, uint64_t ino, struct step *step)
{
    const struct planned *planned = map_pointer(&plan->by_ino, ino);
    if (planned && planned->new_names) {
        const struct binding *binding = planned->new_names;
        *step = step_of(planned_ino(binding->directory), slice_text(binding->name));
        return 0;
    }
    int found = view_links(plan->view, ino, take_unchanged, &(struct naming){plan, step});
    TRY(found);
    return found ? 0 : -ENOENT;
}

int plan_remark(struct plan *plan, struct deed deed, struct view view, struct step step)
{
    return array_push(&plan->remarks, (struct remark){deed, view, step});
}

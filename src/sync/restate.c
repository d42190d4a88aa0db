#include "sync/restate.h"

#include <sys/stat.h>

void restater_free(struct restater *restater)
{
    buffer_free(&restater->attributes);
}

/* The facts say all of such an inode, so whatever else this store remembers of it must go. */
static bool comes_back(const struct restater *restater)
{
    return restater->old.mode && !restater->old.links;
}

static void clear_until(struct restater *restater, uint64_t offset)
{
    uint64_t end = min_u64(offset, restater->old.size);
    if (comes_back(restater) && S_ISREG(restater->old.mode) && restater->reached < end)
        edit_range(restater->edit, restater->old.ino,
                   (struct piece){.offset = restater->reached, .length = end - restater->reached});
    restater->reached = max_u64(restater->reached, offset);
}

static int clear_attribute(void *context, struct slice name, struct slice value)
{
    struct restater *restater = context;
    for (struct decoder stated = decoder_of(buffer_slice(&restater->attributes));
         stated.rest.size;) {
        if (slice_equal(get_string(&stated), name))
            return 0;
    }
    edit_attribute(restater->edit, restater->old.ino, name, NULL);
    return 0;
}

int restate_finish(struct restater *restater)
{
    return restater->old.ino && !restater->old.links && !restater->has_state ? -EBADMSG : 0;
}

static int turn_to(struct restater *restater, uint64_t ino)
{
    TRY(restate_finish(restater));
    restater->old = (struct inode){.ino = ino};
    restater->reached = 0;
    restater->has_state = false;
    buffer_clear(&restater->attributes);
    return or_absent(view_inode(restater->edit->view, ino, &restater->old));
}

static int restate_inode(struct restater *restater, struct inode inode)
{
    const struct inode *old = &restater->old;
    if (old->mode && (old->mode & S_IFMT) != (inode.mode & S_IFMT))
        return -EBADMSG;
    clear_until(restater, FILE_SIZE_LIMIT);
    TRY(buffer_status(&restater->attributes));
    if (comes_back(restater))
        TRY(view_attributes(restater->edit->view, old->ino, clear_attribute, restater));
    /* Not edit_inode, which takes a dropped state for one that is being built on. */
    inode.previous = old->change;
    inode.version = inode.version && old->version ? old->version : restater->edit->change.number;
    edit_fact(restater->edit, &(struct fact){FACT_INODE, inode.ino, .inode = inode});
    restater->has_state = true;
    return 0;
}

int restate(void *context, const struct fact *fact)
{
    struct restater *restater = context;
    if (fact->kind != FACT_NAME && fact->ino != restater->old.ino)
        TRY(turn_to(restater, fact->ino));
    if (fact->kind == FACT_INODE)
        return restate_inode(restater, fact->inode);
    if (fact->kind == FACT_RANGE) {
        clear_until(restater, fact->piece.offset);
        restater->reached = fact->piece.offset + fact->piece.length;
    }
    if (fact->kind == FACT_ATTRIBUTE && comes_back(restater)) {
        clear_until(restater, FILE_SIZE_LIMIT);
        put_string(&restater->attributes, fact->name);
    }
    edit_fact(restater->edit, fact);
    return 0;
}

int restate_view(struct edit *edit, struct view view)
{
    AUTO_RESTATER restater = {.edit = edit};
    TRY(portable_difference(edit->view, view, EXACTLY, (struct fact_sink){restate, &restater}));
    return restate_finish(&restater);
}

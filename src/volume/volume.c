#include "volume/volume.h"

#include <sys/random.h>
#include <sys/stat.h>

#include "store/timeline.h"
#include "volume/handle.h"

/* Inode numbers are drawn in runs that start at a random multiple of this. */
#define INO_RUN (UINT64_C(1) << 24)

static int make_root(struct volume *volume)
{
    struct caller self = caller_self();
    AUTO_EDIT edit;
    TRY(edit_begin(&edit, volume->store, MAIN_LINE, OP_INIT, &self.actor));
    edit_inode(&edit, &(struct inode){.ino = ROOT_INO,
                                      .mode = S_IFDIR | 0755,
                                      .uid = self.actor.uid,
                                      .gid = self.gid,
                                      .links = 2,
                                      .atime = edit.now,
                                      .mtime = edit.now,
                                      .ctime = edit.now});
    return edit_commit(&edit, NO_DATA);
}

int volume_open(struct volume *volume, struct store *store, const struct volume_options *options)
{
    *volume = (struct volume){.store = store, .options = *options, .owner = geteuid()};
    volume->pins.separator = options->separator;
    return store_head(store) == 0 ? make_root(volume) : 0;
}

void volume_close(struct volume *volume)
{
    handles_free(volume);
    pins_free(&volume->pins);
}

int volume_edit(struct volume *volume, struct edit *edit, uint64_t line, enum op op,
                const struct caller *caller)
{
    TRY(edit_begin(edit, volume->store, line, op, &caller->actor));
    pins_note_change(&volume->pins, &caller->actor);
    return volume->options.read_only ? -EROFS : 0;
}

int volume_new_ino(struct volume *volume, struct edit *edit, uint64_t *ino)
{
    while (volume->next_ino % INO_RUN == 0) {
        uint64_t start = 0;
        TRY(system_result(getrandom(&start, sizeof start, 0)));
        start = start % INO_LIMIT / INO_RUN * INO_RUN;
        int used =
            start >= FIRST_DRAWN_INO ? reader_has_inodes(&edit->reader, start, start + INO_RUN) : 1;
        TRY(used);
        volume->next_ino = used ? 0 : start + 1;
    }
    *ino = volume->next_ino++;
    return 0;
}

void volume_write_back(struct volume *volume)
{
    AUTO_ARRAY struct openings openings = {0};
    handles_list(volume, &openings);
    for (size_t i = 0; i < openings.count && volume->cache.write_back; i++) {
        if (openings.items[i].mappable)
            volume->cache.write_back(volume->cache.context, openings.items[i].line,
                                     openings.items[i].ino);
    }
}

struct announcement {
    struct volume *volume;
    struct view view;
};

/* A lookup that is under way may carry the old attributes to an inode that is not yet cached. */
static int await_lookups(void *context, const struct link *link)
{
    const struct announcement *announcement = context;
    const struct cache *cache = &announcement->volume->cache;
    if (link->present)
        cache->forget_name(cache->context, announcement->view.line, link->directory,
                           slice_text("."));
    return 0;
}

/* The kernel holds a removed directory to be dead for good, so one that returns must look new. */
static int announce_revivals(const struct announcement *announcement, const struct change *change)
{
    const struct cache *cache = &announcement->volume->cache;
    struct view before = view_at(announcement->view, change->number - 1);
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct inode *inode = &facts.fact.inode;
        if (facts.fact.kind != FACT_INODE || !S_ISDIR(inode->mode) || !inode->links ||
            !inode->previous)
            continue;
        struct inode old;
        int result = view_inode(before, inode->ino, &old);
        TRY(or_absent(result));
        if (result == 0 && !old.links)
            TRY(cache->revive(cache->context, change->line, inode->ino));
    }
    return 0;
}

static int announce_change(void *context, const struct change *change)
{
    struct announcement *announcement = context;
    const struct cache *cache = &announcement->volume->cache;
    announcement->view.line = change->line;
    TRY(announce_revivals(announcement, change));
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        const struct fact *fact = &facts.fact;
        if (fact->kind == FACT_NAME)
            cache->forget_name(cache->context, change->line, fact->ino, fact->name);
        if (fact->kind == FACT_INODE && fact->inode.previous) {
            handles_mark_stale(announcement->volume, change->line, fact->ino);
            TRY(view_links(announcement->view, fact->ino, await_lookups, announcement));
            cache->forget_inode(cache->context, change->line, fact->ino);
        }
    }
    return 0;
}

static int announce(struct volume *volume, uint64_t after, uint64_t until)
{
    AUTO_READER reader;
    store_begin(volume->store, &reader);
    struct announcement announcement = {volume, view_of(&reader, MAIN_LINE, PRESENT)};
    return timeline_each(view_of(&reader, ANY_LINE, until), after, OLDEST_FIRST, announce_change,
                         &announcement);
}

int volume_announce(struct volume *volume, uint64_t after, uint64_t until)
{
    return volume->cache.context ? HEALING(volume->store, announce(volume, after, until)) : 0;
}

void volume_announce_rewrite(struct volume *volume)
{
    if (volume->cache.forget_past)
        volume->cache.forget_past(volume->cache.context);
}

int volume_commit(struct volume *volume, struct edit *edit)
{
    uint64_t number = edit->change.number;
    TRY(edit_commit(edit, NO_DATA));
    edit_end(edit);
    return volume_announce(volume, number - 1, number);
}

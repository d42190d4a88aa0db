#include "crash/digest.h"

#include <sys/stat.h>
#include <xxhash.h>

#include "store/content.h"
#include "store/timeline.h"

#define READ_SIZE (32 * KIB)

struct survey {
    struct view view;
    bool deep; /* into the entries of a directory */
    uint64_t hash;
    struct ARRAY(uint64_t) lines;
};

static void survey_free(struct survey *survey)
{
    free(survey->lines.items);
}

static void add_bytes(struct survey *survey, struct slice bytes)
{
    survey->hash = XXH3_64bits_withSeed(bytes.data, bytes.size, survey->hash);
}

#define add_numbers(survey, ...)                                                                   \
    add_bytes(survey, slice_of((uint64_t[]){__VA_ARGS__}, sizeof((uint64_t[]){__VA_ARGS__})))

static int add_value(void *survey, struct slice name, struct slice value)
{
    add_bytes(survey, name);
    add_bytes(survey, value);
    return 0;
}

static int add_content(struct survey *survey, const struct inode *inode)
{
    uint8_t bytes[READ_SIZE];
    for (uint64_t at = 0; at < inode->size; at += READ_SIZE) {
        size_t size = min_u64(inode->size - at, READ_SIZE);
        TRY(view_read(survey->view, inode, at, bytes, size));
        add_bytes(survey, slice_of(bytes, size));
    }
    return 0;
}

static int add_inode(struct survey *survey, uint64_t ino);

static int add_name(void *survey, const struct entry *entry)
{
    add_bytes(survey, entry->name);
    add_numbers(survey, entry->target, entry->type, entry->cookie);
    return 0;
}

static int add_entry(void *context, const struct entry *entry)
{
    struct survey *survey = context;
    add_name(survey, entry);
    return survey->deep ? add_inode(survey, entry->target) : 0;
}

static uint64_t nanoseconds(struct timespec time)
{
    return (uint64_t)(time.tv_sec * SECOND + time.tv_nsec);
}

static int add_inode(struct survey *survey, uint64_t ino)
{
    struct inode inode;
    TRY(view_inode(survey->view, ino, &inode));
    add_numbers(survey, ino, inode.mode, inode.uid, inode.gid, inode.links, inode.size,
                inode.stored, nanoseconds(inode.mtime), nanoseconds(inode.ctime), inode.version,
                inode.previous, inode.dropped, inode.change, inode.versions, inode.suspect);
    TRY(view_attributes(survey->view, ino, add_value, survey));
    if (S_ISDIR(inode.mode))
        return view_list(survey->view, ino, 0, add_entry, survey);
    return S_ISREG(inode.mode) && !inode.dropped ? add_content(survey, &inode) : 0;
}

static int add_change(void *context, const struct change *change)
{
    struct survey *survey = context;
    add_numbers(survey, change->number, change->line, (uint64_t)change->time, change->op,
                change->actor.uid, change->offset, change->length);
    add_bytes(survey, change->facts);
    survey->view = view_of(survey->view.reader, change->line, change->number);
    for (struct facts facts = facts_of(change); facts_next(&facts);) {
        if (facts.fact.kind == FACT_INODE)
            TRY(add_inode(survey, facts.fact.ino));
        if (facts.fact.kind == FACT_LINE)
            TRY(array_push(&survey->lines, change->number));
    }
    return 0;
}

static int refuse_damage(void *context, const struct damage *damage)
{
    return -EBADMSG;
}

static int add_present(struct survey *survey, struct reader *reader)
{
    survey->deep = true;
    for (size_t i = 0; reader->head && i < survey->lines.count; i++) {
        survey->view = view_of(reader, survey->lines.items[i], PRESENT);
        TRY(add_inode(survey, ROOT_INO));
    }
    TRY(reader_list_live(reader, ROOT_INO, 0, add_name, survey));
    TRY(view_settings(view_of(reader, MAIN_LINE, PRESENT), slice_text(""), add_value, survey));
    return reader_notes(reader, slice_text(""), add_value, survey);
}

static int take(struct store *store, uint64_t until, struct digest *digest)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    CLEANUP(survey_free) struct survey survey = {.view.reader = &reader};
    TRY(array_push(&survey.lines, MAIN_LINE));
    TRY(timeline_damage(&reader, refuse_damage, NULL));
    TRY(timeline_each(view_of(&reader, ANY_LINE, until), 0, OLDEST_FIRST, add_change, &survey));
    *digest = (struct digest){.head = reader.head, .history = survey.hash};
    survey.hash = 0;
    TRY(add_present(&survey, &reader));
    digest->present = survey.hash;
    return 0;
}

int digest_store(struct store *store, uint64_t until, struct digest *digest)
{
    return HEALING(store, take(store, until, digest));
}

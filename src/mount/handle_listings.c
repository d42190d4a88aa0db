/*
 * Requests that list directories. Real entries are listed by cookie, with no state, so a listing
 * stays right while entries come and go. Special names are gathered when the directory is opened,
 * and come after them.
 */
#include "mount/call.h"
#include "volume/special.h"

/* Above every cookie. The rest of such an offset is a position in the gathered names. */
#define SPECIAL_OFFSET (UINT64_C(3) << 61)

static int gather_name(void *names, const struct listed *listed)
{
    put_varint(names, listed->type);
    put_string(names, listed->name);
    return buffer_status(names);
}

/* Leaves `*names` NULL for an ordinary directory. */
static int gather(struct call *call, struct buffer **names)
{
    AUTO_READER reader;
    store_begin(call->volume->store, &reader);
    const struct place *place = &call->place;
    struct view view = place_view(&reader, place);
    TRY(place_check(view, place, &call->caller, R_OK));
    int special =
        place->kind > PLACE_PAST ? 1 : special_shows_versions(call->volume, view, place, false);
    if (special <= 0)
        return special;
    *names = calloc(1, sizeof **names);
    return *names ? special_list(call->volume, &call->caller, view, place, gather_name, *names)
                  : -ENOMEM;
}

static void free_names(struct buffer *names)
{
    if (names)
        buffer_free(names);
    free(names);
}

static int open_directory(struct call *call, struct fuse_file_info *file)
{
    TRY(call_refresh(call));
    struct buffer *names = NULL;
    int result = gather(call, &names);
    file->fh = (uintptr_t)names;
    file->cache_readdir = file->keep_cache = !names && !call_is_remote(call);
    if (result < 0 || fuse_reply_open(call->request, file) < 0)
        free_names(names);
    return result;
}

static void on_opendir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, open_directory(&call, file));
}

static void on_releasedir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    free_names(handle_of(file));
    fuse_reply_err(request, 0);
}

struct page {
    struct call *call;
    bool details;
    char *bytes;
    size_t size;
    size_t used;
};

static int add_listed(void *context, const struct listed *listed)
{
    struct page *page = context;
    fuse_req_t request = page->call->request;
    char name[NAME_LIMIT + 1];
    if (listed->name.size >
        NAME_LIMIT) /* a long name with a date: it works, but cannot be listed */
        return 0;
    slice_copy(name, listed->name);
    name[listed->name.size] = 0;
    struct fuse_entry_param entry = {.attr = {.st_ino = listed->number, .st_mode = listed->type}};
    char *at = page->bytes + page->used;
    size_t room = page->size - page->used;
    size_t size = page->details ? fuse_add_direntry_plus(request, NULL, 0, name, &entry, 0)
                                : fuse_add_direntry(request, NULL, 0, name, &entry.attr, 0);
    if (size > room)
        return 1;
    if (listed->found)
        TRY(call_make_entry(page->call, listed->name, listed->found, &entry));
    if (page->details)
        fuse_add_direntry_plus(request, at, room, name, &entry, (off_t)listed->cookie);
    else
        fuse_add_direntry(request, at, room, name, &entry.attr, (off_t)listed->cookie);
    page->used += size;
    return 0;
}

static int add_gathered(struct page *page, const struct buffer *names, uint64_t offset)
{
    struct decoder rest = decoder_of(buffer_slice(names));
    get_bytes(&rest, offset > SPECIAL_OFFSET ? offset - SPECIAL_OFFSET : 0);
    int result = 0;
    while (result == 0 && rest.rest.size) {
        struct listed listed = {.number = UNKNOWN_NUMBER, .type = get_varint32(&rest)};
        listed.name = get_string(&rest);
        listed.cookie = SPECIAL_OFFSET + names->size - rest.rest.size;
        result = rest.failed ? -EINVAL : add_listed(page, &listed);
    }
    return result;
}

static int list(struct call *call, const struct buffer *names, uint64_t offset, size_t size,
                bool details)
{
    AUTO_FREE char *bytes = malloc(size);
    if (!bytes)
        return -ENOMEM;
    struct page page = {call, details, bytes, size, 0};
    int result = 0;
    if (offset < SPECIAL_OFFSET)
        result = place_list(call->volume, &call->place, offset, details, add_listed, &page);
    if (result == 0 && names)
        result = add_gathered(&page, names, offset);
    /* What was listed holds references by now. The next request will meet the failure again. */
    TRY(page.used ? 0 : result);
    fuse_reply_buf(call->request, bytes, page.used);
    return 0;
}

static void on_readdir(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, list(&call, handle_of(file), (uint64_t)offset, size, false));
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                           struct fuse_file_info *file)
{
    struct call call = call_of(request, node);
    SERVE(&call, list(&call, handle_of(file), (uint64_t)offset, size, true));
}

void handlers_for_listings(struct fuse_lowlevel_ops *ops)
{
    ops->opendir = on_opendir;
    ops->releasedir = on_releasedir;
    ops->readdir = on_readdir;
    ops->readdirplus = on_readdirplus;
}

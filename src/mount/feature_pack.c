/* The request "pack", and packing in the background. */
#include <malloc.h>

#include "mount/request.h"
#include "upkeep/packer.h"

static int explain_failure(struct request *request, int result)
{
    if (result == -ENOSPC || result == -EDQUOT)
        return error_set(&request->error, result,
                         "the disk has no room for the next pack; nothing is lost: free some "
                         "space, or drop old history with 'yore prune'");
    return error_system(&request->error, result, "cannot pack the store");
}

static int reply(struct request *request, const struct packing_result *done,
                 const struct store_usage *before, const struct store_usage *after)
{
    TRY(json_set_number(request->done, "packed_bytes", (int64_t)done->packed));
    TRY(json_set_number(request->done, "damaged_bytes", (int64_t)done->damaged));
    TRY(json_set_number(request->done, "store_bytes_before", (int64_t)before->store_bytes));
    TRY(json_set_number(request->done, "store_bytes", (int64_t)after->store_bytes));
    return json_set_number(request->done, "index_bytes", (int64_t)after->index_bytes);
}

static int serve_pack(struct request *request)
{
    struct store *store = request->mount->store;
    TRY(request_require_owner(request, "pack it"));
    if (request->volume->options.read_only || store_failure(store))
        return error_set(&request->error, -EROFS,
                         "the volume is read-only; mount it for writing to pack it");
    struct store_usage before;
    struct store_usage after;
    struct packing_result done;
    TRY(store_sync(store));
    TRY(store_measure(store, &before));
    if (json_get_flag(request->body, "dry-run"))
        return reply(request, &(struct packing_result){.packed = store_pack_status(store).unpacked},
                     &before, &before);
    int result = store_pack(
        store, &(struct packing){.everything = true, .progress = request_progress(request)}, &done);
    malloc_trim(0);
    if (result < 0)
        return explain_failure(request, result);
    TRY(store_measure(store, &after));
    return reply(request, &done, &before, &after);
}

static int open_packer(struct mount *mount, struct error *error)
{
    if (mount->volume.options.read_only)
        return 0;
    int result = packer_start(mount->store, &packer_defaults, mount->reporter, &mount->packer);
    return result < 0 ? error_system(error, result, "cannot start packing") : 0;
}

static void stop(struct mount *mount)
{
    packer_stop(mount->packer);
}

static int close_packer(struct mount *mount, struct error *error)
{
    packer_free(TAKE(mount->packer));
    return 0;
}

static int add_status(struct request *request, json_t *status)
{
    struct pack_status packs = store_pack_status(request->mount->store);
    bool working = packer_is_working(request->mount->packer);
    TRY(json_set_number(status, "packs", (int64_t)packs.packs));
    TRY(json_set_number(status, "pack_bytes", (int64_t)packs.pack_bytes));
    TRY(json_set_number(status, "unpacked_bytes", (int64_t)packs.unpacked));
    TRY(json_set_flag(status, "packing", working));
    if (packs.unpacked == 0)
        return status_add_line(status, "Not packed", "nothing");
    bool small = packs.unpacked < MIB;
    return status_add_line(status, "Not packed", "%.1f %s of log%s",
                           (double)packs.unpacked / (double)(small ? KIB : MIB),
                           small ? "KiB" : "MiB", working ? ", being packed" : "");
}

const struct feature feature_pack = {
    .requests = (const struct request_type[]){{"pack", serve_pack}, {0}},
    .open = open_packer,
    .stop = stop,
    .close = close_packer,
    .status = add_status,
};

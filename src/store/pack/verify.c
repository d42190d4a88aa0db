/* Checking every byte of the packs. */
#include "store/pack/copy.h"
#include "store/pack/heads.h"
#include "store/pack/list.h"
#include "store/packing.h"

struct verifier {
    struct job *job;
    bool mend;
    pack_fault_fn each;
    void *context;
};

static int read_frames(struct job *job, struct pack *pack)
{
    const struct directory *directory = NULL;
    TRY(pack_directory(pack, &directory));
    for (enum frame_kind kind = FRAME_TABLE; kind <= FRAME_LITERALS; kind++) {
        for (size_t i = 0; i < directory->of[kind].count; i++) {
            const struct frame *frame = &directory->of[kind].items[i];
            AUTO_DECODED *decoded = NULL;
            TRY(shelf_frame(job->shelf, pack, kind, i, &decoded));
            TRY(job_step(job, frame->stored, frame->size));
        }
    }
    return 0;
}

static int check_size(const struct pack *pack, const char *path)
{
    struct io *io = pack->io;
    int file = io->open(io, path, IO_READ);
    TRY(file);
    uint64_t size = 0;
    int result = io->size(io, file, &size);
    io->close(io, file);
    return result == 0 && size != pack->size ? -EIO : result;
}

static int mend_pack(struct job *job, struct pack *pack)
{
    TRY(pack->kind == PACK_HEADS ? heads_pack(job, (struct range){pack->start, pack->end})
                                 : copy_packs(job, &pack, 1, (struct kept){0}));
    return job_commit(job);
}

static int verify_pack(const struct verifier *verifier, struct pack *pack)
{
    /* A twin knows nothing that was read before, so it finds what the next mount would. */
    struct pack *twin = pack_new(pack);
    int result = twin ? read_frames(verifier->job, twin) : -ENOMEM;
    char path[PACK_PATH_SIZE];
    pack_path(pack, path);
    struct pack_fault fault = {path, .lost = result == -EIO};
    if (result == 0)
        result = pack_check_file(twin);
    if (result == 0)
        result = check_size(twin, path);
    pack_free(twin);
    if (result != -EIO)
        return result;
    if (verifier->mend && !fault.lost) {
        result = mend_pack(verifier->job, pack);
        TRY(result == -EBADMSG ? job_discard(verifier->job) : result);
        fault.mended = result == 0;
    }
    return verifier->each(verifier->context, &fault);
}

static int verify_lists(const struct verifier *verifier)
{
    struct job *job = verifier->job;
    const char *const paths[] = {LIST_FILE, SPARE_LIST_FILE};
    int results[COUNT_OF(paths)];
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        results[i] = list_check(job->shelf, job->log->salt, paths[i]);
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        if (results[i] != -EIO) {
            TRY(results[i]);
            continue;
        }
        if (verifier->mend)
            TRY(job_commit(job));
        TRY(verifier->each(verifier->context,
                           &(struct pack_fault){paths[i], .mended = verifier->mend}));
    }
    return 0;
}

int store_verify_packs(struct store *store, bool mend, const struct progress *progress,
                       pack_fault_fn each, void *context)
{
    AUTO_JOB job;
    TRY(job_begin(&job, store, progress, false));
    if (job.shelf->serial == 0)
        return 0;
    struct verifier verifier = {&job, mend, each, context};
    job_stage(&job, "checking", store_pack_status(store).pack_bytes);
    TRY(verify_lists(&verifier));
    for (size_t kind = 0; kind < PACK_KINDS; kind++) {
        for (size_t i = 0; i < job.shelf->of[kind].count; i++)
            TRY(verify_pack(&verifier, job.shelf->of[kind].items[i]));
    }
    return 0;
}

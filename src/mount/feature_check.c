/* The request "check", and what `yore status` says of damage. */
#include <fcntl.h>
#include <inttypes.h>

#include "mount/checking.h"
#include "mount/request.h"
#include "plain/plain.h"

static int send_row(void *request, json_t *row)
{
    return request_row(request, row);
}

static int open_plain(void *context, const struct inode *inode, struct slice path)
{
    const struct check_sources *sources = context;
    return sources->plain ? plain_open_file(sources->plain, inode) : -ENOENT;
}

static int examine(struct request *request, bool repair, struct check_findings *findings)
{
    struct mount *mount = request->mount;
    struct check_sources sources = {mount->store, mount->plain, .directory = -1};
    const struct checking checking = {request_progress(request), .caller = &request->caller,
                                      .healers = {open_plain, check_fetch, &sources}};
    if (repair) {
        volume_write_back(request->volume);
        plain_catch_up(mount->plain); /* it is no use as a healer where it cannot */
        TRY(check_repair(request->volume, &checking, findings));
        TRY(check_report_sources(&sources, request->done));
    } else {
        TRY(check_survey(mount->store, &checking, findings));
    }
    if (findings_count(findings, CHECK_DAMAGED) || json_get_flag(request->body, "dry-run"))
        return 0;
    mount->failed_reads = 0;
    return request->volume->options.read_only ? 0 : check_note_sound(mount->store);
}

static int serve_check(struct request *request)
{
    TRY(request_require_owner(request, "check it"));
    bool repair =
        json_get_flag(request->body, "repair") && !json_get_flag(request->body, "dry-run");
    if (store_failure(request->mount->store))
        return error_set(&request->error, -EROFS,
                         "writing to the store has failed; unmount it, and check the store");
    if (repair && request->volume->options.read_only)
        return error_set(&request->error, -EROFS,
                         "the volume is read-only; unmount it, and repair the store");
    AUTO_FINDINGS findings = {0};
    int result = examine(request, repair, &findings);
    if (result < 0)
        return check_explain(result, repair, &request->error);
    return check_report(&findings, send_row, request, request->done);
}

static int find_root(struct store *store)
{
    AUTO_READER reader;
    store_begin(store, &reader);
    struct inode root;
    return view_inode(view_of(&reader, MAIN_LINE, PRESENT), ROOT_INO, &root);
}

static int take_stock(struct mount *mount, struct error *error)
{
    /* A mount without a root could not even be asked to repair itself. */
    if (HEALING(mount->store, find_root(mount->store)) == -ENOENT)
        return error_set(error, -EIO, "the root directory is lost; run 'yore check --repair %s'",
                         buffer_text(&mount->store_path));
    int result = store_note_lost_end(mount->store);
    if (result < 0) /* a full disk must mount */
        report(&mount->reporter, "cannot note that the end of the log is lost: %s",
               strerror(-result));
    return 0;
}

static int add_problems(const struct mount *mount, const struct check_status *known, json_t *status)
{
    if (known->places)
        TRY(status_add_problem(status,
                               "damaged places in the log: %" PRIu64 ", of which %" PRIu64
                               " lost whole changes; run 'yore check'",
                               known->places, known->lost));
    if (known->lost_end)
        TRY(status_add_problem(status, "the end of the log was lost; run 'yore check'"));
    if (known->unrepaired)
        TRY(status_add_problem(
            status, "findings that the last repair left damaged: %" PRIu64 "; run 'yore check'",
            known->unrepaired));
    if (mount->failed_reads)
        TRY(status_add_problem(status, "reads that met damaged data: %" PRIu64 "; run 'yore check'",
                               (uint64_t)mount->failed_reads));
    return 0;
}

static int add_status(struct request *request, json_t *status)
{
    const struct mount *mount = request->mount;
    AUTO_READER reader;
    store_begin(mount->store, &reader);
    struct check_status known;
    TRY(check_status(&reader, &known));
    TRY(add_problems(mount, &known, status));
    bool aside = faccessat(store_folder(mount->store), ASIDE_FOLDER, F_OK, 0) == 0;
    TRY(json_set_number(status, "known_losses", (int64_t)known.losses));
    TRY(json_set_flag(status, "set_aside", aside));
    if (known.losses)
        TRY(status_add_line(status, "Known losses", "%" PRIu64 "; 'yore check' lists them",
                            known.losses));
    return aside ? status_add_line(status, "Set aside",
                                   "damaged files, in the store's folder " ASIDE_FOLDER "/")
                 : 0;
}

const struct feature feature_check = {
    .requests = (const struct request_type[]){{"check", serve_check}, {0}},
    .open = take_stock,
    .status = add_status,
};

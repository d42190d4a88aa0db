#include "mount/checking.h"

#include <fcntl.h>
#include <grp.h>
#include <sys/stat.h>

#include "store/shadow.h"
#include "sync/heal.h"
#include "volume/path.h"

int check_fetch(void *context, struct blob blob, size_t skip, uint8_t *data, size_t size)
{
    struct check_sources *sources = context;
    if (sources->remote_failure.text[0])
        return -EHOSTUNREACH;
    struct error error = {0};
    int result = sync_fetch_blob(sources->store, blob, skip, data, size, &error);
    /* The remote may lack these bytes, or have them damaged too, and still have others. */
    if (result < 0 && result != -ENOENT && result != -EBADMSG && result != -EIO)
        error_format(&sources->remote_failure, 0, "%s", error_text(&error, result));
    return result;
}

int check_report_sources(const struct check_sources *sources, json_t *done)
{
    const char *text = sources->remote_failure.text;
    return text[0] ? json_set_bytes(done, "remote_failure", slice_text(text)) : 0;
}

int check_report(const struct check_findings *findings, check_row_fn each, void *context,
                 json_t *done)
{
    for (size_t i = 0; i < findings->all.count; i++) {
        AUTO_JSON *row = json_object();
        TRY(finding_to_json(&findings->all.items[i], row));
        TRY(each(context, row));
    }
    TRY(json_set_number(done, "changes", (int64_t)findings->changes));
    TRY(json_set_number(done, "bytes", (int64_t)findings->bytes));
    for (enum check_state state = 0; state < CHECK_STATES; state++)
        TRY(json_set_number(done, check_state_name(state),
                            (int64_t)findings_count(findings, state)));
    return 0;
}

int check_explain(int result, bool repair, struct error *error)
{
    if (result == -ENOSPC || result == -EDQUOT)
        return error_set(error, result,
                         "the disk has no room for the %s; free some space, and run it again",
                         repair ? "repair" : "second index that a check builds");
    if (result == -ECANCELED)
        return error_set(error, result, "the check was stopped; it is safe to run it again");
    return error_system(error, result, "cannot %s the store", repair ? "repair" : "check");
}

/* Files that root made in another user's store would lock that user out. */
static int act_as_owner(const struct unmounted_check *check, struct error *error)
{
    struct stat status;
    if (stat(check->store, &status) < 0)
        return error_system(error, last_error(), "cannot open the store %s", check->store);
    if (status.st_uid == geteuid() || (geteuid() == 0 && !check->repair))
        return 0;
    if (geteuid() != 0)
        return error_set(error, -EPERM, "only the owner of the store %s may check it",
                         check->store);
    if (setgroups(0, NULL) < 0 || setgid(status.st_gid) < 0 || setuid(status.st_uid) < 0)
        return error_system(error, last_error(), "cannot act as the owner of %s", check->store);
    return 0;
}

/* A signal ends the survey at its next step, so that the temporary folder is removed. */
static int step_unless_stopped(void *context, const char *stage, uint64_t done, uint64_t total)
{
    const struct progress *progress = context;
    sigset_t signals = stop_signals();
    sigset_t pending;
    sigpending(&pending);
    sigandset(&pending, &pending, &signals);
    if (!sigisemptyset(&pending))
        return -ECANCELED;
    return progress->step ? progress->step(progress->context, stage, done, total) : 0;
}

static int survey_shadow(const struct unmounted_check *check, struct shadow *shadow,
                         struct check_findings *findings)
{
    if (shadow->damaged_index)
        TRY(findings_add(findings, &(struct check_finding){FLAW_INDEX, .flaw.file = INDEX_FOLDER}));
    struct progress shown = check->progress;
    const struct checking checking = {{step_unless_stopped, &shown},
                                      .unrecovered = shadow->unrecovered};
    TRY(check_survey(shadow->store, &checking, findings));
    AUTO_READER reader = {0};
    if (shadow_begin_lost_end(shadow, &reader))
        TRY(check_rolled_back(&reader, store_head(shadow->store), findings));
    return 0;
}

/* What an earlier repair gave up is tried again: a healer may have it now. */
static bool needs_repair(const struct unmounted_check *check, const struct check_findings *findings)
{
    return check->repair && findings->all.count;
}

static int survey(const struct unmounted_check *check, struct check_findings *findings,
                  struct error *error)
{
    AUTO_SHADOW shadow;
    TRY(shadow_open(&shadow, check->store, error));
    sigset_t signals = stop_signals();
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &signals, &before);
    int result = survey_shadow(check, &shadow, findings);
    if (result == 0 && needs_repair(check, findings))
        result = shadow_prepare_repair(&shadow);
    shadow_close(&shadow);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return result < 0 ? check_explain(result, false, error) : 0;
}

/* It follows no link, and opens nothing but a regular file. */
static int open_plain(void *context, const struct inode *inode, struct slice path)
{
    const struct check_sources *sources = context;
    AUTO_CLOSE int directory = fcntl(sources->directory, F_DUPFD_CLOEXEC, 0);
    struct step step = step_of(0, path_next(&path));
    for (; directory >= 0 && path.size; step = step_of(0, path_next(&path))) {
        AUTO_CLOSE int parent = directory;
        directory = openat(parent, step.name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    }
    struct stat status;
    if (fstatat(directory, step.name, &status, AT_SYMLINK_NOFOLLOW) < 0 || !S_ISREG(status.st_mode))
        return -ESTALE;
    int file = openat(directory, step.name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    return file < 0 ? last_error() : file;
}

static int repair_store(const struct unmounted_check *check, struct store *store,
                        struct check_findings *findings, json_t *done)
{
    AUTO_CLOSE int plain = check->plain ? open(check->plain, O_PATH | O_DIRECTORY | O_CLOEXEC) : -1;
    struct check_sources sources = {store, .directory = plain};
    struct caller caller = caller_self();
    const struct checking checking = {
        check->progress, .caller = &caller,
        .healers = {plain < 0 ? NULL : open_plain, check_fetch, &sources}};
    TRY(store_note_lost_end(store));
    CLEANUP(volume_close) struct volume volume;
    TRY(volume_open(&volume, store, &(struct volume_options){0}));
    TRY(check_repair(&volume, &checking, findings));
    return check_report_sources(&sources, done);
}

static int repair(const struct unmounted_check *check, struct check_findings *findings,
                  json_t *done, struct error *error)
{
    struct store *store = NULL;
    TRY(store_open(check->store, &(struct store_options){.no_threads = true}, &store, error));
    int result = repair_store(check, store, findings, done);
    int closed = store_close(store);
    result = result < 0 ? result : closed;
    return result < 0 ? check_explain(result, true, error) : 0;
}

int check_unmounted(const struct unmounted_check *check, json_t *done, struct error *error)
{
    TRY(act_as_owner(check, error));
    AUTO_FINDINGS findings = {0};
    TRY(survey(check, &findings, error));
    if (needs_repair(check, &findings))
        TRY(repair(check, &findings, done, error));
    return check_report(&findings, check->each, check->context, done);
}

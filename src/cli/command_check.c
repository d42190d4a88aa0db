#include <inttypes.h>

#include "cli/arguments.h"
#include "cli/confirm.h"
#include "cli/format.h"
#include "cli/progress.h"
#include "cli/request.h"
#include "cli/stores.h"
#include "client/locate.h"
#include "mount/checking.h"
#include "mount/mountpoint.h"
#include "volume/path.h"
#include "volume/volume.h"

static const struct command_option option_repair = {"repair", 0, NULL,
                                                    "put right what can be put right"};
static const struct command_option option_remote = {"remote", 0, NULL,
                                                    "also read and verify all of the remote"};
static const struct command_option option_its_store = {
    "store", 0, "STORE", "the store of an unmounted PATH, if that is not PATH/.yore"};

struct printer {
    struct invocation *call;
    struct table table;
    struct progress_line progress;
};

static void printer_free(struct printer *printer)
{
    progress_clear(&printer->progress);
    table_free(&printer->table);
}

static const char *scope_of(const json_t *row)
{
    if (json_object_get(row, "inode"))
        return json_get_flag(row, "present") ? "present" : "past";
    return json_object_get(row, "object") ? "remote" : "store";
}

static void put_subject(struct buffer *cell, const json_t *row)
{
    if (json_object_get(row, "clone")) {
        put_format(cell, SPECIAL_NAME "/clones/");
        put_field(cell, row, "clone");
        put_u8(cell, '/');
    }
    put_field(cell, row, "path");
    put_field(cell, row, "file");
    put_field(cell, row, "object");
    if (json_object_get(row, "inode") && !json_object_get(row, "path"))
        put_format(cell, "(inode %" PRId64 ")", json_get_number(row, "inode"));
}

static int print_row(void *context, json_t *row)
{
    struct printer *printer = context;
    struct table *table = &printer->table;
    progress_clear(&printer->progress);
    if (option_given(printer->call, &option_json))
        return output_json(row);
    put_field(&table->cell, row, "state");
    TRY(table_end_cell(table));
    put_bytes(&table->cell, slice_text(scope_of(row)));
    TRY(table_end_cell(table));
    put_subject(&table->cell, row);
    TRY(table_end_cell(table));
    put_field(&table->cell, row, "text");
    if (option_given(printer->call, &option_dry_run) && json_object_get(row, "remedy")) {
        put_format(&table->cell, "; a repair would ");
        put_field(&table->cell, row, "remedy");
    }
    return table_end_cell(table);
}

static int print_remote_row(void *printer, json_t *row)
{
    TRY(json_set_text(row, "finding", "remote"));
    TRY(json_set_text(row, "state", "damaged"));
    return print_row(printer, row);
}

/* What PATH means. */
struct subject {
    struct buffer mount; /* a path in the volume, if that is mounted */
    struct buffer store;
    struct buffer plain;
};

static void subject_free(struct subject *subject)
{
    buffer_free(&subject->mount);
    buffer_free(&subject->store);
    buffer_free(&subject->plain);
}

static int find_store(struct invocation *call, const char *path, struct subject *subject)
{
    const char *given = option_value(call, &option_its_store);
    AUTO_BUFFER found = {0};
    int in_place = store_of_path(path, &found);
    TRY(in_place);
    const char *store = given ? given : buffer_text(&found);
    TRY(require_existing(call, store));
    TRY(require_store(call, store));
    int result = mountpoint_resolve(store, &subject->store);
    if (result < 0)
        return error_system(&call->error, result, "cannot check %s", store);
    if (mountpoint_of_store(buffer_text(&subject->store), &subject->mount) == 0)
        return 0;
    buffer_clear(&subject->mount);
    struct slice absolute = buffer_slice(&subject->store);
    if (given || in_place)
        TRY(buffer_set(&subject->plain, slice_text(path)));
    else if (slice_is(path_name(absolute), SPECIAL_NAME))
        TRY(buffer_set(&subject->plain, path_parent(absolute)));
    return 0;
}

static int find_subject(struct invocation *call, struct subject *subject)
{
    const char *path = path_operand(call, 0);
    TRY(require_existing(call, path));
    AUTO_LOCATION location = {0};
    /* A store may itself lie in some other volume. */
    int result = is_store(path) ? -ENODEV : locate(path, &location, &call->error);
    if (result == 0)
        return buffer_set(&subject->mount, slice_text(path));
    TRY(result == -ENODEV ? 0 : result);
    call->error.text[0] = 0;
    return find_store(call, path, subject);
}

static int check_locally(struct printer *printer, struct subject *subject, json_t **done)
{
    struct invocation *call = printer->call;
    if (subject->mount.size) {
        AUTO_JSON *request = request_new(call);
        TRY(request_add_flag(request, call, &option_repair));
        TRY(request_add_flag(request, call, &option_dry_run));
        return request_each(call, buffer_text(&subject->mount), request, print_row, printer, done);
    }
    if (option_given(call, &option_remote))
        return error_set(&call->error, -ENODEV, "--remote needs a mounted volume; mount it first");
    const struct unmounted_check check = {buffer_text(&subject->store),
                                          subject->plain.size ? buffer_text(&subject->plain) : NULL,
                                          option_given(call, &option_repair) &&
                                              !option_given(call, &option_dry_run),
                                          {progress_show, &printer->progress},
                                          print_row,
                                          printer};
    *done = json_object();
    return check_unmounted(&check, *done, &call->error);
}

static int print_summary(const json_t *done, const json_t *remote)
{
    AUTO_BUFFER text = {0};
    int64_t changes = json_get_number(done, "changes");
    put_format(&text, "Checked %" PRId64 " change%s in ", changes, plural(changes));
    put_size(&text, json_get_number(done, "bytes"));
    put_format(&text, " of log");
    if (remote) {
        int64_t objects = json_get_number(remote, "objects");
        put_format(&text, ", and %" PRId64 " object%s on the remote", objects, plural(objects));
    }
    const char *const states[] = {"damaged", "repaired", "lost", "known"};
    const char *separator = ": ";
    for (size_t i = 0; i < COUNT_OF(states); i++) {
        int64_t count =
            json_get_number(done, states[i]) + (i == 0 ? json_get_number(remote, "problems") : 0);
        if (count)
            put_format(&text, "%s%" PRId64 " %s", separator, count, states[i]);
        separator = count ? ", " : separator;
    }
    put_format(&text, separator[0] == ':' ? ": no damage.\n" : ".\n");
    return output_buffer(&text);
}

static int judge(struct invocation *call, const json_t *done, const json_t *remote)
{
    bool repaired = option_given(call, &option_repair) && !option_given(call, &option_dry_run);
    if (json_get_text(done, "remote_failure"))
        output_notice("the remote could not be asked, so repair again once it can: %s",
                      json_get_text(done, "remote_failure"));
    if (json_get_number(done, "damaged") && !repaired)
        return error_set(&call->error, -EIO, "the volume is damaged; run 'yore check --repair'");
    if (json_get_number(done, "damaged"))
        return error_set(&call->error, -EIO,
                         "some files still cannot be read; restore an older version of each "
                         "with 'yore restore', write it anew or remove it");
    if (json_get_number(done, "lost"))
        return error_set(&call->error, -EIO,
                         "not everything could be brought back; what is left is sound");
    if (json_get_number(remote, "problems"))
        return error_set(&call->error, -EIO, "the remote is damaged");
    return 0;
}

static int run(struct invocation *call)
{
    static const struct column columns[] = {{.style = STYLE_PLAIN},
                                            {.style = STYLE_QUIET},
                                            {.style = STYLE_PLAIN},
                                            {.style = STYLE_PLAIN}};
    CLEANUP(subject_free) struct subject subject = {0};
    TRY(find_subject(call, &subject));
    CLEANUP(printer_free)
    struct printer printer = {call, .table = table_of(columns, COUNT_OF(columns))};
    AUTO_JSON *done = NULL;
    AUTO_JSON *remote = NULL;
    int result = check_locally(&printer, &subject, &done);
    if (result == 0 && option_given(call, &option_remote)) {
        AUTO_JSON *request = json_pack("{s:s}", "command", "check-remote");
        result = request_each(call, buffer_text(&subject.mount), request, print_remote_row,
                              &printer, &remote);
    }
    progress_clear(&printer.progress);
    TRY(table_flush(&printer.table));
    TRY(result);
    TRY(option_given(call, &option_json) ? 0 : print_summary(done, remote));
    return judge(call, done, remote);
}

const struct command command_check = {
    .name = "check",
    .usage = "[PATH] [--repair] [--dry-run] [--remote] [--store STORE] [--json]",
    .summary = "look for damage, and repair it",
    .details = "Reads all of a volume's history, and names the files and versions that damage\n"
               "has hit. PATH is a path in a mount, a store, or a directory that was versioned\n"
               "in place and is not mounted. A mount stays in use meanwhile.\n"
               "\n"
               "--repair puts back what has a second copy, in the store, in the plain copy or\n"
               "on the remote, and builds the index anew. It deletes nothing, and is safe to\n"
               "interrupt. Exits with 1 if damage is left, or if something was lost.\n"
               "Only the volume's owner and root may do this.\n",
    .example = "yore check ~/notes --repair",
    .options =
        OPTIONS(&option_repair, &option_dry_run, &option_remote, &option_its_store, &option_json),
    .max_operands = 1,
    .run = run,
};

/* The commands that changed a path, each summed up from its rows. */
#include <sys/stat.h>

#include "history/log_walk.h"

struct summing {
    struct log_walk walk;
    const struct log_query *asked;
    log_command_fn each;
    struct log_command sum;
    struct map files;
    struct buffer path;
};

static void summing_free(struct summing *summing)
{
    log_walk_free(&summing->walk);
    map_free(&summing->files);
    buffer_free(&summing->path);
}

static int tick(void *context)
{
    const struct log_query *asked = ((const struct summing *)context)->asked;
    return asked->tick ? asked->tick(asked->context) : 0;
}

static void widen_to_hold(struct summing *summing, struct slice path)
{
    while (!path_within(path, buffer_slice(&summing->path))) {
        summing->path.size = path_parent(buffer_slice(&summing->path)).size;
        summing->sum.is_directory = true;
    }
}

/* Until a command is being summed up, a row only answers whether there is one. */
static int add_row(void *context, const struct log_row *row)
{
    struct summing *summing = context;
    if (!summing->sum.command)
        return 1;
    if (summing->files.count == 0) {
        TRY(buffer_set(&summing->path, row->path));
        summing->sum.is_directory = S_ISDIR(row->inode->mode);
    }
    widen_to_hold(summing, row->path);
    summing->sum.ops |= UINT64_C(1) << row->op;
    return map_put_number(&summing->files, row->inode->ino, 0);
}

static int list_change(void *context, const struct change *change)
{
    return log_change(&((struct summing *)context)->walk, change->number);
}

static int sum_up(void *context, const struct past_command *command)
{
    struct summing *summing = context;
    summing->sum = (struct log_command){.command = command};
    TRY(command_changes(summing->walk.view, command, list_change, summing));
    struct log_command sum = summing->sum;
    sum.files = summing->files.count;
    sum.path = buffer_slice(&summing->path);
    summing->sum.command = NULL;
    map_free(&summing->files);
    return summing->each(summing->asked->context, &sum);
}

int history_log_commands(struct view view, const struct log_query *query, log_command_fn each)
{
    CLEANUP(summing_free) struct summing summing = {.asked = query, .each = each};
    const struct log_query rows = {query->caller,      query->path,     .until = PRESENT,
                                   .writes = true,     .each = add_row, .tick = tick,
                                   .context = &summing};
    TRY(log_walk_start(&summing.walk, view, &rows));
    return commands_each(view_at(view, min_u64(query->until, view.moment)), query->after,
                         list_change, sum_up, &summing);
}

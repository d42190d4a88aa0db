/* `yore mount`, and its other names. */
#include "cli/arguments.h"
#include "cli/progress.h"
#include "mount/daemon.h"
#include "mount/mountpoint.h"
#include "volume/volume.h"

#define STORE_WORD "store="

static const struct command_option option_store = {"store", 0, "PATH",
                                                   "keep the history there, not in DIR/.yore"};
static const struct command_option option_skip = {
    "skip-unreadable", 0, NULL, "mount over what cannot be read in, and leave it untouched"};
static const struct command_option option_bare = {"bare", 0, NULL,
                                                  "keep the files in the store only"};
static const struct command_option option_foreground = {"foreground", 'f', NULL,
                                                        "stay until the volume is unmounted"};
static const struct command_option option_options = {"options", 'o', "LIST",
                                                     "mount options, with commas between them"};

/* What mount(8) passes to a helper. */
static const struct command_option option_fake = {"fake", 'f', NULL, "mount nothing"};
static const struct command_option option_no_mtab = {"no-mtab", 'n', NULL, "ignored"};
static const struct command_option option_sloppy = {"sloppy", 's', NULL, "ignored"};
static const struct command_option option_verbose = {"verbose", 'v', NULL, "ignored"};
static const struct command_option option_type = {"type", 't', "TYPE", "ignored"};

struct wish {
    bool bare;
    bool skip_unreadable;
    struct buffer store;
    struct buffer options; /* those that are left for the daemon */
};

static void wish_free(struct wish *wish)
{
    buffer_free(&wish->store);
    buffer_free(&wish->options);
}

/* fstab has no place for flags, so -o takes them as words too. */
static int take_word(struct invocation *call, struct slice word, struct wish *wish)
{
    if (slice_is(word, option_bare.name)) {
        wish->bare = true;
    } else if (slice_is(word, "skip_unreadable")) {
        wish->skip_unreadable = true;
    } else if (slice_starts(word, slice_text(STORE_WORD))) {
        TRY(buffer_set(&wish->store, slice_after(word, strlen(STORE_WORD))));
        return wish->store.size ? 0 : usage_error(call, STORE_WORD " needs a path");
    } else {
        put_format(&wish->options, "%s%.*s", wish->options.size ? "," : "", (int)word.size,
                   word.data);
    }
    return buffer_status(&wish->options);
}

static int read_wish(struct invocation *call, struct wish *wish)
{
    AUTO_BUFFER list = {0};
    put_option_values(&list, call, &option_options);
    TRY(buffer_status(&list));
    for (const char *rest = buffer_text(&list); *rest;) {
        size_t size = strcspn(rest, ",");
        TRY(take_word(call, slice_of(rest, size), wish));
        rest += size + (rest[size] == ',');
    }
    const char *store = option_value(call, &option_store);
    if (store && !*store)
        return usage_error(call, "--store needs a path");
    TRY(store ? buffer_set(&wish->store, slice_text(store)) : 0);
    wish->bare |= option_given(call, &option_bare);
    wish->skip_unreadable |= option_given(call, &option_skip);
    if (wish->bare && call->operands.count < 2)
        return usage_error(call, "--bare needs a STORE and a MOUNTPOINT");
    if (wish->bare && (wish->store.size || wish->skip_unreadable))
        return usage_error(call, "--bare keeps no plain copy, so it takes no --%s",
                           wish->store.size ? option_store.name : option_skip.name);
    return 0;
}

/* `first` is a mount option that the user's can override. */
static int mount_with(struct invocation *call, const char *first)
{
    CLEANUP(wish_free) struct wish wish = {0};
    TRY(buffer_set(&wish.options, slice_text(first)));
    TRY(read_wish(call, &wish));
    if (option_given(call, &option_fake))
        return 0;
    const char *source = call->operands.items[0];
    const char *store = wish.store.size ? buffer_text(&wish.store) : NULL;
    AUTO_PROGRESS line = {0};
    const struct daemon_options options = {
        .directory = wish.bare ? NULL : source,
        .store = wish.bare ? source : store,
        .mountpoint = call->operands.items[call->operands.count - 1],
        .options = buffer_text(&wish.options),
        .foreground = option_given(call, &option_foreground),
        .skip_unreadable = wish.skip_unreadable,
        .reporter = {progress_warn, &line},
        .progress = {progress_show, &line},
    };
    int result = daemon_run(&options, &call->error);
    call->misused = result == -EINVAL;
    return result;
}

static int run(struct invocation *call)
{
    return mount_with(call, "");
}

/* `mount -a` cannot tell that a line of fstab is mounted, as the source shows as the store. */
static int run_helper(struct invocation *call, const char *first)
{
    AUTO_BUFFER point = {0};
    bool is_mounted = mountpoint_resolve(call->operands.items[1], &point) == 0 &&
                      mountpoint_is_yore(buffer_text(&point)) &&
                      !mountpoint_is_dead(buffer_text(&point));
    if (!is_mounted)
        return mount_with(call, first);
    CLEANUP(wish_free) struct wish wish = {0};
    AUTO_BUFFER store = {0};
    AUTO_BUFFER served = {0};
    TRY(read_wish(call, &wish));
    const char *given = wish.store.size ? buffer_text(&wish.store) : call->operands.items[0];
    if (mountpoint_resolve(given, &store) == 0 && !wish.bare && !wish.store.size)
        put_format(&store, "/" SPECIAL_NAME);
    bool is_same = mountpoint_of_store(buffer_text(&store), &served) == 0 &&
                   slice_equal(buffer_slice(&served), buffer_slice(&point));
    return is_same && !strstr(buffer_text(&wish.options), "remount") ? 0 : mount_with(call, first);
}

static int run_mount_yore(struct invocation *call)
{
    return run_helper(call, "");
}

static int run_mount_wayback(struct invocation *call)
{
    return run_helper(call, "allow_other");
}

const struct command command_mount = {
    .name = "mount",
    .usage = "DIR [MOUNTPOINT] [--store PATH] | --bare STORE MOUNTPOINT",
    .summary = "keep every change made in a directory",
    .details = "Reads DIR in, mounts over it or at MOUNTPOINT, and keeps every change made\n"
               "there. The history goes to DIR/.yore. The files in DIR stay ordinary files and\n"
               "are kept current, and what is done to them while unmounted becomes history at\n"
               "the next mount. With --bare there are no such files, and STORE is made if it\n"
               "is absent or empty. Returns when the mount is ready.\n"
               "\n"
               "LIST takes separator=CHAR, show_versions, ro, allow_other, private, suid, dev\n"
               "and noexec.\n",
    .example = "yore mount ~/notes",
    .options =
        OPTIONS(&option_store, &option_skip, &option_bare, &option_foreground, &option_options),
    .min_operands = 1,
    .max_operands = 2,
    .run = run,
};

const struct command command_wayback = {
    .name = "wayback",
    .usage = "DIR MOUNTPOINT",
    .summary = "the same as mount",
    .details = "Shows DIR at MOUNTPOINT, and keeps every change made there, as 'yore mount'.\n",
    .example = "wayback ~/notes.plain ~/notes",
    .options = OPTIONS(&option_store, &option_skip, &option_foreground, &option_options),
    .min_operands = 2,
    .max_operands = 2,
    .run = run,
};

const struct command command_mount_wayback = {
    .name = "mount.wayback",
    .usage = "DIR MOUNTPOINT [-o LIST]",
    .summary = "the same as mount.yore, for all users",
    .details = "As mount.yore, with allow_other. Unless root runs it, /etc/fuse.conf must have\n"
               "user_allow_other.\n",
    .example = "mount.wayback /srv/shared.plain /srv/shared",
    .options = OPTIONS(&option_options, &option_fake, &option_no_mtab, &option_sloppy,
                       &option_verbose, &option_type),
    .min_operands = 2,
    .max_operands = 2,
    .run = run_mount_wayback,
};

const struct command command_mount_yore = {
    .name = "mount.yore",
    .usage = "DIR MOUNTPOINT [-o LIST]",
    .summary = "mount for mount(8) and /etc/fstab",
    .details = "As 'yore mount'. LIST also takes store=PATH, skip_unreadable and bare. A line of\n"
               "/etc/fstab reads: /srv/notes /srv/notes yore defaults 0 0\n",
    .example = "mount.yore /srv/notes /srv/notes -o store=/var/lib/notes.yore",
    .options = OPTIONS(&option_options, &option_fake, &option_no_mtab, &option_sloppy,
                       &option_verbose, &option_type),
    .min_operands = 2,
    .max_operands = 2,
    .run = run_mount_yore,
};

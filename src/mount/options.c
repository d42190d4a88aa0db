#include "mount/options.h"

#include <ctype.h>

#define SEPARATOR_OPTION "separator="

/* What mount(8) passes on from fstab, and what a mount is anyway. */
static bool is_ignored(struct slice option)
{
    static const char *const ignored[] = {
        "",       "defaults", "auto",    "noauto",     "user",     "users", "nouser",
        "nofail", "_netdev",  "noatime", "nodiratime", "relatime", "async", "default_permissions",
    };
    for (size_t i = 0; i < COUNT_OF(ignored); i++) {
        if (slice_is(option, ignored[i]))
            return true;
    }
    return slice_starts(option, slice_text("x-")) || slice_starts(option, slice_text("user="));
}

static int parse_separator(struct slice value, struct mount_options *options, struct error *error)
{
    if (value.size != 1 || !ispunct(value.data[0]) || strchr("/.-+:~", value.data[0]))
        return error_set(error, -EINVAL,
                         "the separator must be one punctuation mark that no moment contains, "
                         "as in separator=%%");
    options->volume.separator = (char)value.data[0];
    return 0;
}

static int parse_one(struct slice option, struct mount_options *options, struct error *error)
{
    const struct {
        const char *on;
        const char *off;
        bool *flag;
    } flags[] = {
        {"show_versions", "hide_versions", &options->volume.show_versions},
        {"ro", "rw", &options->volume.read_only},
        {"allow_other", "private", &options->volume.shared},
        {"dev", "nodev", &options->volume.devices},
        {"suid", "nosuid", &options->set_ids},
        {"noexec", "exec", &options->no_exec},
    };
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (slice_is(option, flags[i].on) || slice_is(option, flags[i].off)) {
            *flags[i].flag = slice_is(option, flags[i].on);
            return 0;
        }
    }
    if (slice_starts(option, slice_text(SEPARATOR_OPTION)))
        return parse_separator(slice_after(option, strlen(SEPARATOR_OPTION)), options, error);
    if (is_ignored(option))
        return 0;
    return error_set(error, -EINVAL,
                     "unknown mount option '%.*s'; there are separator=CHAR, show_versions, ro, "
                     "allow_other, private, suid, dev and noexec",
                     (int)option.size, option.data);
}

int mount_options_parse(const char *list, struct mount_options *options, struct error *error)
{
    *options = (struct mount_options){.volume = {.separator = '@', .shared = geteuid() == 0}};
    while (list && *list) {
        size_t size = strcspn(list, ",");
        TRY(parse_one(slice_of(list, size), options, error));
        list += size + (list[size] == ',');
    }
    return 0;
}

#include "cli/complete.h"

#include <fcntl.h>
#include <stdio.h>

#include "base/text.h"
#include "cli/known.h"

struct completion {
    struct slice typed;
    size_t kept; /* how much of it stands before what is offered */
};

static int offer(void *context, const char *word)
{
    const struct completion *completion = context;
    AUTO_BUFFER escaped = {0};
    put_escaped(&escaped, slice_text(word));
    bool is_plain = slice_is(buffer_slice(&escaped), word);
    if (is_plain &&
        slice_starts(slice_text(word), slice_after(completion->typed, completion->kept)))
        printf("%.*s%s\n", (int)completion->kept, completion->typed.data, word);
    return 0;
}

static void offer_options(struct completion *completion, const struct command *command)
{
    for (size_t i = 0; command->options && command->options[i]; i++) {
        char spelling[64];
        snprintf(spelling, sizeof spelling, "--%s", command->options[i]->name);
        offer(completion, spelling);
    }
    offer(completion, "--help");
}

/* The option that `word` spells, up to any equals sign, if that takes a value. */
static const struct command_option *option_with_value(const struct command *command,
                                                      const char *word)
{
    for (size_t i = 0; command->options && command->options[i]; i++) {
        const struct command_option *option = command->options[i];
        if (option->value && strncmp(word, "--", 2) == 0 &&
            slice_is(slice_of(word + 2, strcspn(word + 2, "=")), option->name))
            return option;
    }
    return NULL;
}

/* The last operand that exists, or else the working directory. */
static const char *likely_path(char *const *words, size_t count)
{
    for (size_t i = count; i-- > 1;) {
        if (words[i][0] != '-' && faccessat(AT_FDCWD, words[i], F_OK, AT_SYMLINK_NOFOLLOW) == 0)
            return words[i];
    }
    return ".";
}

static void complete_argument(struct completion *completion, const struct command *command,
                              char *const *words, size_t last)
{
    const char *typed = words[last];
    const char *path = likely_path(words, last);
    const char *equals = strchr(typed, '=');
    const char *at = strrchr(typed, '@');
    const struct command_option *option = equals ? option_with_value(command, typed) : NULL;
    if (option)
        completion->kept = (size_t)(equals + 1 - typed);
    else if (!strchr(words[last - 1], '='))
        option = option_with_value(command, words[last - 1]);
    bool deleting = option && strcmp(option->name, "delete") == 0;

    if (option_takes_moment(option)) {
        known_moments(path, offer, completion);
    } else if (deleting && command == &command_snapshot) {
        known_names(path, "snapshots", offer, completion);
    } else if (command == &command_clone
                   ? deleting || strcmp(words[last - 1], "--delete") == 0
                   : command == &command_merge && last == 1 && typed[0] != '-') {
        known_names(path, "clones", offer, completion);
    } else if (!option && typed[0] == '-') {
        offer_options(completion, command);
    } else if (!option && at && at != typed && !strchr(at, '/')) {
        completion->kept = (size_t)(at + 1 - typed);
        AUTO_FREE char *stem = strndup(typed, completion->kept - 1);
        known_moments(stem ? stem : path, offer, completion);
    }
}

void complete(char *const *words)
{
    size_t count = 0;
    while (words[count])
        count++;
    if (count == 0)
        return;
    struct completion completion = {slice_text(words[count - 1]), 0};
    const struct command *command = command_named(words[0]);
    if (count > 1 && command) {
        complete_argument(&completion, command, words, count - 1);
    } else if (count == 1 || (count == 2 && strcmp(words[0], "help") == 0)) {
        for (size_t i = 0; command_at(i); i++)
            offer(&completion, command_at(i)->name);
    }
}

#include "cli/known.h"

#include <fcntl.h>
#include <stdio.h>

#include "cli/arguments.h"
#include "cli/request.h"
#include "cli/suggest.h"
#include "volume/volume.h"

void known_names(const char *path, const char *folder, io_name_fn each, void *context)
{
    AUTO_JSON *request = json_pack("{s:s}", "command", "status");
    AUTO_JSON *status = NULL;
    AUTO_BUFFER names = {0};
    if (request_call(&(struct invocation){0}, path, request, &status) < 0 ||
        json_get_bytes(status, "mountpoint", &names) < 0)
        return;
    put_format(&names, "/" SPECIAL_NAME "/%s", folder);
    list_folder(AT_FDCWD, buffer_text(&names), each, context);
}

void known_moments(const char *path, io_name_fn each, void *context)
{
    static const char *const words[] = {"now", "yesterday", "lastweek", "lastmonth"};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        each(context, words[i]);
    known_names(path, "snapshots", each, context);
}

bool option_takes_moment(const struct command_option *option)
{
    return option && option->value &&
           (strstr(option->value, "MOMENT") || strcmp(option->value, "DATE") == 0 ||
            strcmp(option->name, "between") == 0);
}

struct guess {
    struct suggestion suggestion;
    char best[NAME_LIMIT + 1];
};

static int consider(void *context, const char *word)
{
    struct guess *guess = context;
    suggestion_consider(&guess->suggestion, word);
    if (guess->suggestion.best == word) { /* the word is only borrowed */
        snprintf(guess->best, sizeof guess->best, "%s", word);
        guess->suggestion.best = guess->best;
    }
    return 0;
}

static void consider_counts(struct guess *guess, const char *typed)
{
    static const char *const units[] = {"s", "min", "h", "d", "w"};
    int digits = (int)strspn(typed, "0123456789");
    for (size_t i = 0; digits && i < COUNT_OF(units); i++) {
        char word[64];
        snprintf(word, sizeof word, "%.*s%s-ago", digits, typed, units[i]);
        consider(guess, word);
    }
}

/* Whether it had a guess. */
static bool add_guess(struct invocation *call, const char *path, const char *typed)
{
    struct moment moment;
    if (!strstr(call->error.text, typed) ||
        (moment_parse_argument(typed, 0, &moment) == 0 && moment.kind != MOMENT_SNAPSHOT))
        return false;
    struct guess guess = {.suggestion.typed = slice_text(typed)};
    consider_counts(&guess, typed);
    known_moments(path, consider, &guess);
    if (!guess.suggestion.best || !guess.suggestion.distance)
        return false;
    struct error cause = call->error;
    error_format(&call->error, 0, "%s; did you mean '%s'?", cause.text, guess.best);
    return true;
}

void suggest_moment(struct invocation *call)
{
    const char *path = path_operand(call, call->command == &command_clone);
    for (size_t i = 0; i < call->options.count; i++) {
        const struct given_option *given = &call->options.items[i];
        const char *at = given->option ? NULL : strrchr(given->value, '@');
        if (option_takes_moment(given->option)
                ? add_guess(call, path, given->value)
                : at && at[1] && add_guess(call, given->value, at + 1))
            return;
    }
}

/* Picks the command, runs it, and turns its result into a message and an exit status. */
#include <locale.h>
#include <string.h>
#include <time.h>

#include "cli/arguments.h"
#include "cli/complete.h"
#include "cli/help.h"
#include "cli/known.h"
#include "cli/output.h"
#include "cli/suggest.h"

#define EXIT_USAGE 2

static int find_command(struct invocation *call, const char *name)
{
    call->command = command_named(name);
    if (call->command)
        return 0;
    if (name[0] == '-')
        return usage_error(call, "'%s' is not a command, and none follows it", name);
    struct suggestion suggestion = {.typed = slice_text(name)};
    for (size_t i = 0; command_at(i); i++)
        suggestion_consider(&suggestion, command_at(i)->name);
    if (suggestion.best)
        return usage_error(call, "unknown command '%s'; did you mean '%s'?", name, suggestion.best);
    return usage_error(call, "unknown command '%s'", name);
}

/* Whether the word is an option that, in some command, takes the next word as its value. */
static bool takes_value(const char *word)
{
    for (size_t i = 0; command_at(i); i++) {
        for (const struct command_option *const *option = command_at(i)->options; option && *option;
             option++) {
            if ((*option)->value && strncmp(word, "--", 2) == 0 &&
                strcmp(word + 2, (*option)->name) == 0)
                return true;
        }
    }
    return false;
}

/* Where options come first, brings the command's name to the front. */
static void hoist_command(char **words)
{
    if (words[0][0] != '-')
        return;
    size_t at = 0;
    while (words[at] && !command_named(words[at]))
        at += takes_value(words[at]) && words[at + 1] ? 2 : 1;
    char *name = words[at];
    if (name) {
        memmove(words + 1, words, at * sizeof *words);
        words[0] = name;
    }
}

static int show_help(struct invocation *call, const char *topic)
{
    if (!topic) {
        help_overview(stdout);
        return 0;
    }
    TRY(find_command(call, topic));
    help_command(call->command);
    return 0;
}

static int dispatch(struct invocation *call, char **words)
{
    if (strcmp(words[0], "--complete") == 0) {
        complete(words + 1);
        return 0;
    }
    hoist_command(words);
    struct slice first = slice_text(words[0]);
    if (slice_is(first, "--version")) {
        puts("yore " YORE_VERSION);
        return 0;
    }
    if (slice_is(first, "help") || slice_is(first, "--help") || slice_is(first, "-h"))
        return show_help(call, words[1]);

    TRY(find_command(call, words[0]));
    TRY(arguments_parse(call, words + 1));
    if (option_given(call, &option_help))
        return show_help(call, words[0]);
    return call->command->run(call);
}

int main(int argc, char **argv)
{
    /* Under another name, such as vstat, the binary is that command. */
    char *name = argc ? basename(argv[0]) : "";
    bool is_command = command_named(name) != NULL;
    if (is_command)
        argv[0] = name;
    if (argc < 2 && !is_command) {
        help_overview(stderr);
        return EXIT_USAGE;
    }
    setlocale(LC_CTYPE, ""); /* for the widths of characters */
    tzset();

    CLEANUP(arguments_free) struct invocation call = {0};
    int result = output_finish(dispatch(&call, argv + !is_command), &call.error);
    if (result >= 0)
        return EXIT_SUCCESS;
    suggest_moment(&call);
    output_notice("%s", error_text(&call.error, result));
    if (!call.misused)
        return EXIT_FAILURE;
    help_hint(call.command);
    return EXIT_USAGE;
}

#include "cli/confirm.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"
#include "cli/arguments.h"

const struct command_option option_dry_run = {"dry-run", 0, NULL,
                                              "say what would happen, and change nothing"};
const struct command_option option_yes = {"yes", 'y', NULL, "do not ask"};

bool can_ask(void)
{
    return isatty(STDIN_FILENO) && isatty(STDERR_FILENO);
}

static char ask_with(const char *choices, const char *format, va_list arguments)
{
    struct error question;
    vsnprintf(question.text, sizeof question.text, format, arguments);
    AUTO_BUFFER escaped = {0};
    put_escaped(&escaped, slice_text(question.text));
    fflush(stdout);
    fprintf(stderr, "%s%s ", buffer_text(&escaped), choices);

    AUTO_FREE char *answer = NULL;
    size_t capacity = 0;
    if (getline(&answer, &capacity, stdin) < 0)
        return 0;
    return (char)tolower((unsigned char)answer[strspn(answer, " \t\n")]);
}

char ask(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char answer = ask_with("", format, arguments);
    va_end(arguments);
    return answer;
}

int confirm(struct invocation *call, const char *format, ...)
{
    if (option_given(call, &option_yes))
        return 0;
    if (!can_ask())
        return error_set(
            &call->error, -ECANCELED,
            "this cannot be undone, and there is no terminal to ask on; give --yes, or "
            "--dry-run to see what it would do");
    va_list arguments;
    va_start(arguments, format);
    char answer = ask_with(" [y/N]", format, arguments);
    va_end(arguments);
    return answer == 'y' ? 0 : error_set(&call->error, -ECANCELED, "nothing was changed");
}

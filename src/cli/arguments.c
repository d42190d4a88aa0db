#include "cli/arguments.h"

#include <stdio.h>

#include "cli/output.h"
#include "cli/suggest.h"

const struct command_option option_help = {"help", 'h', NULL, "show this help"};
const struct command_option option_json = {"json", 0, NULL, "print JSON Lines"};
const struct command_option option_since = {"since", 0, "MOMENT", "only what came after MOMENT"};

struct parser {
    struct invocation *call;
    char *const *words; /* those not yet read */
};

/* The options that a command takes, one by one; NULL after the last. */
static const struct command_option *nth_option(const struct command *command, size_t index)
{
    if (index == 0)
        return &option_help;
    return command->options ? command->options[index - 1] : NULL;
}

/* `value` is what was attached to the option's word, or NULL. */
static int take_option(struct parser *parser, const struct command_option *option,
                       const char *value)
{
    struct invocation *call = parser->call;
    if (value && !option->value)
        return usage_error(call, "--%s takes no value", option->name);
    if (!value && option->value) {
        if (!*parser->words)
            return usage_error(call, "--%s needs a value: %s", option->name, option->value);
        value = *parser->words++;
    }
    return array_push(&call->options, (struct given_option){option, value});
}

/* It also stands among the options, as the value of none, so that their order is known. */
static int take_operand(struct invocation *call, const char *word)
{
    TRY(array_push(&call->operands, word));
    return array_push(&call->options, (struct given_option){NULL, word});
}

static int parse_long(struct parser *parser, const char *word)
{
    const char *end = strchrnul(word, '=');
    struct slice name = slice_of(word, (size_t)(end - word));
    struct suggestion suggestion = {.typed = name};
    const struct command_option *option = NULL;
    for (size_t i = 0; (option = nth_option(parser->call->command, i)); i++) {
        if (slice_is(name, option->name))
            return take_option(parser, option, *end ? end + 1 : NULL);
        suggestion_consider(&suggestion, option->name);
    }
    if (suggestion.best)
        return usage_error(parser->call, "unknown option '--%s'; did you mean '--%s'?", word,
                           suggestion.best);
    return usage_error(parser->call, "unknown option '--%s'", word);
}

static const struct command_option *find_letter(const struct command *command, char letter)
{
    for (size_t i = 0;; i++) {
        const struct command_option *option = nth_option(command, i);
        if (!option || option->letter == letter)
            return option;
    }
}

static int parse_letters(struct parser *parser, const char *letters)
{
    for (; *letters; letters++) {
        const struct command_option *option = find_letter(parser->call->command, *letters);
        if (!option)
            return usage_error(parser->call, "unknown option '-%c'", *letters);
        if (option->value && letters[1])
            return take_option(parser, option, letters + 1);
        TRY(take_option(parser, option, NULL));
    }
    return 0;
}

static int check_operands(struct invocation *call)
{
    const struct command *command = call->command;
    if (call->operands.count < command->min_operands)
        return usage_error(call, "an argument is missing");
    if (call->operands.count > command->max_operands)
        return usage_error(call, "unexpected argument '%s'",
                           call->operands.items[command->max_operands]);
    return 0;
}

int arguments_parse(struct invocation *call, char *const *words)
{
    struct parser parser = {call, words};
    bool options_ended = false;
    while (*parser.words) {
        const char *word = *parser.words++;
        if (options_ended || word[0] != '-' || !word[1])
            TRY(take_operand(call, word));
        else if (word[1] != '-')
            TRY(parse_letters(&parser, word + 1));
        else if (word[2])
            TRY(parse_long(&parser, word + 2));
        else
            options_ended = true;
    }
    return option_given(call, &option_help) ? 0 : check_operands(call);
}

void arguments_free(struct invocation *call)
{
    free(call->operands.items);
    free(call->options.items);
}

static const struct given_option *find_last(const struct invocation *call,
                                            const struct command_option *option)
{
    for (size_t i = call->options.count; i-- > 0;) {
        if (call->options.items[i].option == option)
            return &call->options.items[i];
    }
    return NULL;
}

bool option_given(const struct invocation *call, const struct command_option *option)
{
    return find_last(call, option) != NULL;
}

const char *option_value(const struct invocation *call, const struct command_option *option)
{
    const struct given_option *given = find_last(call, option);
    return given ? given->value : NULL;
}

size_t option_position(const struct invocation *call, const struct command_option *option)
{
    const struct given_option *given = find_last(call, option);
    size_t operands = 0;
    for (const struct given_option *at = call->options.items; given && at < given; at++)
        operands += at->option == NULL;
    return operands;
}

int option_count(struct invocation *call, const struct command_option *option, int64_t *count)
{
    const char *typed = option_value(call, option);
    if (!typed)
        return 0;
    char *end = NULL;
    *count = strtoll(typed, &end, 10); /* it saturates, and that many is all */
    if (typed[0] < '0' || typed[0] > '9' || *end || *count < 1)
        return usage_error(call, "--%s takes a whole number of at least 1, not '%s'", option->name,
                           typed);
    return 0;
}

void put_option_values(struct buffer *buffer, const struct invocation *call,
                       const struct command_option *option)
{
    const char *separator = "";
    for (size_t i = 0; i < call->options.count; i++) {
        if (call->options.items[i].option == option) {
            put_format(buffer, "%s%s", separator, call->options.items[i].value);
            separator = ",";
        }
    }
}

const char *path_operand(const struct invocation *call, size_t index)
{
    return index < call->operands.count ? call->operands.items[index] : ".";
}

int operands_each(struct invocation *call, operand_fn each)
{
    size_t failures = 0;
    for (size_t i = 0; i < call->operands.count; i++) {
        int result = each(call, i);
        if (result >= 0)
            continue;
        if (call->operands.count == 1 || call->misused || result == -ECANCELED || ferror(stdout))
            return result;
        output_notice("%s", error_text(&call->error, result));
        call->error.text[0] = 0;
        failures++;
    }
    if (failures)
        return error_set(&call->error, -EIO, "that failed for %zu of the %zu paths", failures,
                         call->operands.count);
    return 0;
}

#include "cli/help.h"

#include "cli/arguments.h"

void help_overview(FILE *out)
{
    fputs("yore is a file system that keeps every change.\n"
          "\n"
          "Usage: yore COMMAND [ARGUMENT...]\n"
          "       yore --version\n",
          out);
    for (const struct command_group *group = command_groups; group->title; group++) {
        fprintf(out, "\n%s:\n", group->title);
        for (const struct command *const *command = group->commands; *command; command++)
            fprintf(out, "  %-13s  %s\n", (*command)->name, (*command)->summary);
    }
    fputs("\n"
          "In a volume, NAME@MOMENT is what that path held at that moment:\n"
          "  notes@~1                the previous version\n"
          "  notes@r1042             just after change 1042, as 'yore log' numbers them\n"
          "  src@10min-ago           also 30s-ago, 2h-ago, 3d-ago, 1w-ago, yesterday\n"
          "  .@2026-12-21T14:05      this directory, at a local time\n"
          "\n"
          "'yore COMMAND --help' explains a command, with an example.\n",
          out);
}

static void print_option(const struct command_option *option)
{
    char spelling[64];
    snprintf(spelling, sizeof spelling, "--%s %s", option->name,
             option->value ? option->value : "");
    if (option->letter)
        printf("  -%c, ", option->letter);
    else
        printf("      ");
    printf("%-18s %s\n", spelling, option->help);
}

void help_command(const struct command *command)
{
    printf("Usage: yore %s %s\n\n%s\nOptions:\n", command->name, command->usage, command->details);
    for (size_t i = 0; command->options && command->options[i]; i++)
        print_option(command->options[i]);
    print_option(&option_help);
    printf("\nExample:\n  %s\n", command->example);
}

void help_hint(const struct command *command)
{
    if (command)
        fprintf(stderr, "Usage: yore %s %s\nSee 'yore %s --help'.\n", command->name, command->usage,
                command->name);
    else
        fputs("See 'yore --help' for the commands.\n", stderr);
}

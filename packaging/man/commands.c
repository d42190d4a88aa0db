/* Prints its first argument, an scdoc file, with the commands' own help in place of a marker. */
#include <stdio.h>
#include <string.h>

#include "cli/command.h"

#define MARKER "; COMMANDS\n"

static void print_text(const char *text)
{
    for (bool first = true; *text; first = *text++ == '\n') {
        /* Indented lines are tables, and keep their line breaks. */
        if (first && *text == ' ')
            text += strspn(text, " ");
        if (strchr("\\*_", *text) || (first && strchr("-#.;[|]`:", *text)))
            putchar('\\');
        if (text[0] == '\n' && text[1] == ' ' && !first)
            fputs("++", stdout);
        putchar(*text);
    }
}

static void print_option(const struct command_option *option)
{
    if (option->letter)
        printf("*-%c*, ", option->letter);
    printf("*--%s*", option->name);
    if (option->value)
        printf(" _%s_", option->value);
    fputs("\n\t", stdout);
    print_text(option->help);
    fputs("\n\n", stdout);
}

static void print_command(const struct command *command)
{
    printf("## %s\n\n*yore %s* ", command->name, command->name);
    print_text(command->usage);
    fputs("\n\n", stdout);
    print_text(command->details);
    putchar('\n');
    for (size_t i = 0; command->options && command->options[i]; i++)
        print_option(command->options[i]);
    fputs("Example: ", stdout);
    print_text(command->example);
    fputs("\n\n", stdout);
}

int main(int argc, char **argv)
{
    FILE *page = argc == 2 ? fopen(argv[1], "r") : NULL;
    if (!page) {
        fputs("give one scdoc file that can be read\n", stderr);
        return 1;
    }
    for (char line[1024]; fgets(line, sizeof line, page);) {
        bool is_marker = strcmp(line, MARKER) == 0;
        for (size_t i = 0; is_marker && command_at(i); i++)
            print_command(command_at(i));
        if (!is_marker)
            fputs(line, stdout);
    }
    fclose(page);
    return fflush(stdout) != 0;
}

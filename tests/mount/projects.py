"""A small C program and a git that ignores the machine's settings."""

from harness import run

PROGRAM = {
    "Makefile": "sum: main.o one.o two.o three.o\n\tcc -o $@ $^\n%.o: %.c\n\tcc -c $<\n",
    "main.c": "#include <stdio.h>\nint one(void), two(void), three(void);\n"
              'int main(void) { printf("%d\\n", one() + two() + three()); }\n',
    "one.c": "int one(void) { return 1; }\n",
    "two.c": "int two(void) { return 2; }\n",
    "three.c": "int three(void) { return 3; }\n",
}


def git(directory, *args):
    """Returns what git prints."""
    return run("git", "-c", "user.name=Test", "-c", "user.email=test@example.invalid", *args,
               cwd=directory,
               env={"GIT_CONFIG_GLOBAL": "/dev/null", "GIT_CONFIG_NOSYSTEM": "1"}).stdout

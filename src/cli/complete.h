/* `yore --complete WORD…`, which the scripts for bash, zsh and fish call. */
#pragma once

/*
 * `words` follow the program's name and end with NULL; the last is the one being typed. Prints what
 * it could become, one a line. If that is nothing, the shell offers file names.
 */
void complete(char *const *words);

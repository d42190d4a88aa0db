/*
 * Results are 0 or a negative errno. Where the errno alone would not tell a person what to do, a
 * function also takes a `struct error` and leaves a sentence in it.
 */
#pragma once

#include <errno.h>

struct error {
    char text[1024]; /* raw bytes: escape them before they reach a terminal */
};

void error_format(struct error *error, int code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Sets the text and yields `code`, a negative errno. `error` may be NULL. */
#define error_set(error, code, ...) (error_format(error, 0, __VA_ARGS__), (code))

/* The same, with ": " and the errno's own words appended. `code` is evaluated once, first. */
#define error_system(error, code, ...)                                                             \
    __extension__({                                                                                \
        int error_code = (code);                                                                   \
        error_format(error, error_code, __VA_ARGS__);                                              \
        error_code;                                                                                \
    })

/* The text that was set, or else the words for `code`. */
const char *error_text(const struct error *error, int code);

/* The negative errno of the system call that just failed; never 0. */
static inline int last_error(void)
{
    int code = -errno;
    return code < 0 ? code : -EIO;
}

/* Turns the result of a system call that returns -1 on failure into 0 or a negative errno. */
static inline int system_result(long result)
{
    return result < 0 ? last_error() : 0;
}

/* For where it is no failure that the thing is not there. */
static inline int or_absent(int result)
{
    return result == -ENOENT ? 0 : result;
}

/* Where a long-running part tells its owner about trouble that no caller is waiting to hear. */
struct reporter {
    void (*report)(void *context, const char *text);
    void *context;
};

void report(const struct reporter *reporter, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* A remote of its own for each test, in a scratch directory or under $YORE_TEST_S3_URL. */
#pragma once

#include "support/random.h"
#include "support/unit.h"
#include "sync/remote/sealed.h"

struct fixture {
    char folder[64]; /* scratch; a directory remote is its "remote" */
    struct buffer url;
    struct credentials credentials;
    struct remote *remote; /* prepared */
    struct master_key key;
    struct sealed *sealed;
    struct buffer bytes; /* for any use */
    struct buffer path;
    struct error error;
};

int fixture_set_up(void **state);
int fixture_tear_down(void **state);

#define FIXTURE_TEST(test) cmocka_unit_test_setup_teardown(test, fixture_set_up, fixture_tear_down)

/* Another handle on the same remote. */
struct remote *fixture_open(struct fixture *fixture, struct remote_options options);

/* A path in the scratch directory, valid until the next call. */
const char *fixture_path(struct fixture *fixture, const char *name);

void write_file(const char *path, const char *text);

void put_text(struct fixture *fixture, const char *name, const char *text);
void assert_object(struct fixture *fixture, const char *name, const char *text);

/* `expected` is "name:size " for each object. */
void assert_listing(struct fixture *fixture, const char *prefix, const char *after,
                    const char *expected);

/* Frames of text, noise and zeroes in turn, so that some shrink and some do not. */
void put_mixture(struct buffer *buffer, struct random *random, size_t size);

/* The call fails with `code` and a sentence that has `words`. */
#define assert_fails(call, code, error, words)                                                     \
    do {                                                                                           \
        (error)->text[0] = 0;                                                                      \
        assert_int_equal(call, code);                                                              \
        if (!strstr((error)->text, words))                                                         \
            fail_msg("\"%s\" lacks \"%s\"", (error)->text, words);                                 \
    } while (0)

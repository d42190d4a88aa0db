#include "fixture.h"

#include <ftw.h>
#include <inttypes.h>
#include <stdio.h>

struct remote *fixture_open(struct fixture *fixture, struct remote_options options)
{
    struct remote *remote = NULL;
    assert_ok(
        remote_open(buffer_text(&fixture->url), &fixture->credentials, &options, &remote, NULL));
    return remote;
}

const char *fixture_path(struct fixture *fixture, const char *name)
{
    buffer_clear(&fixture->path);
    put_format(&fixture->path, "%s/%s", fixture->folder, name);
    return buffer_text(&fixture->path);
}

int fixture_set_up(void **state)
{
    struct fixture *fixture = calloc(1, sizeof *fixture);
    if (!fixture)
        return -1;
    *state = fixture;
    snprintf(fixture->folder, sizeof fixture->folder, "/tmp/yore-remote-XXXXXX");
    assert_non_null(mkdtemp(fixture->folder));
    const char *s3 = getenv("YORE_TEST_S3_URL");
    if (s3) {
        assert_ok(credentials_from_environment(&fixture->credentials, NULL));
        put_format(&fixture->url, "%s/%s", s3, strrchr(fixture->folder, '/') + 1);
    } else {
        put_format(&fixture->url, "%s/remote", fixture->folder);
    }
    fixture->remote = fixture_open(fixture, (struct remote_options){0});
    if (remote_prepare(fixture->remote, &fixture->error) < 0)
        fail_msg("%s", fixture->error.text);
    assert_ok(master_key_generate(&fixture->key, (uint64_t[]){1, 2}));
    return sealed_open(fixture->remote, &fixture->key, &fixture->sealed);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    return remove(path);
}

int fixture_tear_down(void **state)
{
    AUTO_FREE struct fixture *fixture = *state;
    sealed_close(fixture->sealed);
    remote_close(fixture->remote);
    buffer_free(&fixture->url);
    buffer_free(&fixture->bytes);
    buffer_free(&fixture->path);
    return nftw(fixture->folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fputs(text, file);
    assert_ok(fclose(file));
}

void put_text(struct fixture *fixture, const char *name, const char *text)
{
    assert_ok(remote_put(fixture->remote, PATIENT, name, slice_text(text), NULL));
}

void assert_object(struct fixture *fixture, const char *name, const char *text)
{
    assert_ok(remote_get(fixture->remote, PATIENT, name, KIB, &fixture->bytes, NULL));
    assert_string_equal(buffer_text(&fixture->bytes), text);
}

static int describe(void *context, const char *name, uint64_t size)
{
    put_format(context, "%s:%" PRIu64 " ", name, size);
    return 0;
}

void assert_listing(struct fixture *fixture, const char *prefix, const char *after,
                    const char *expected)
{
    buffer_clear(&fixture->bytes);
    assert_ok(
        remote_list(fixture->remote, PATIENT, prefix, after, describe, &fixture->bytes, NULL));
    assert_string_equal(buffer_text(&fixture->bytes), expected);
}

void put_mixture(struct buffer *buffer, struct random *random, size_t size)
{
    size_t end = buffer->size + size;
    while (buffer->size < end) {
        size_t kind = buffer->size / SEALED_FRAME_SIZE % 3;
        if (kind == 0)
            put_format(buffer, "line %" PRIu64 " of some text\n", random_below(random, 1000));
        else if (kind == 1)
            put_random(buffer, random, 64);
        else
            put_u64(buffer, 0);
    }
    buffer->size = end;
}

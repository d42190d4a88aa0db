/* The grammar of URLs and of objects' names. */
#include "sync/remote/address.h"

#include <limits.h>
#include <stdio.h>

#include "base/text.h"
#include "sync/remote/remote.h"

#define FILE_SCHEME "file://"

bool is_made_of(struct slice text, const char *others)
{
    for (size_t i = 0; i < text.size; i++) {
        uint8_t c = text.data[i];
        bool plain = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9');
        if (!plain && !(c && strchr(others, c)))
            return false;
    }
    return true;
}

bool remote_name_is_valid(struct slice name)
{
    if (name.size > REMOTE_NAME_LIMIT || !is_made_of(name, "_-/"))
        return false;
    uint8_t previous = '/';
    for (size_t i = 0; i < name.size; i++) {
        uint8_t c = name.data[i];
        if ((c >= 'A' && c <= 'Z') || (c == '/' && previous == '/'))
            return false;
        previous = c;
    }
    return previous != '/';
}

bool remote_url_is_s3(const char *url)
{
    return slice_starts(slice_text(url), slice_text(S3_SCHEME));
}

/* Takes the next part of a path, passing over extra slashes. It is empty at the end. */
static struct slice next_part(const char **path)
{
    *path += strspn(*path, "/");
    struct slice part = slice_of(*path, strcspn(*path, "/"));
    *path += part.size;
    return part;
}

/* HTTP clients and servers fold dots away, and a listing cannot carry control characters. */
static bool is_prefix_part(struct slice part)
{
    for (size_t i = 0; i < part.size; i++)
        if (part.data[i] < ' ' || part.data[i] == 0x7f)
            return false;
    return text_is_utf8(part) && !slice_is(part, ".") && !slice_is(part, "..");
}

int s3_address_parse(const char *url, struct s3_address *address, struct error *error)
{
    *address = (struct s3_address){0};
    const char *rest = url + strlen(S3_SCHEME);
    struct slice bucket = slice_of(rest, strcspn(rest, "/"));
    /* The URL is not repeated here, since someone may have put a secret in it. */
    if (bucket.size < 3 || bucket.size >= sizeof address->bucket || !is_made_of(bucket, "._-"))
        return error_set(error, -EINVAL,
                         "the URL names no valid bucket: write s3://bucket/prefix, and give the "
                         "server in AWS_ENDPOINT_URL");
    slice_copy(address->bucket, bucket);
    rest += bucket.size;

    size_t used = 0;
    for (struct slice part = next_part(&rest); part.size; part = next_part(&rest)) {
        if (!is_prefix_part(part))
            return error_set(error, -EINVAL,
                             "the prefix of %s must be UTF-8, without control characters, "
                             "\".\" or \"..\"",
                             url);
        if (used + part.size + 1 >= sizeof address->prefix)
            return error_set(error, -EINVAL, "the URL's prefix is longer than %zu bytes",
                             sizeof address->prefix - 2);
        slice_copy(address->prefix + used, part);
        used += part.size;
        address->prefix[used++] = '/';
    }
    return 0;
}

static int resolve_s3(const char *url, struct buffer *resolved, struct error *error)
{
    struct s3_address address;
    TRY(s3_address_parse(url, &address, error));
    put_format(resolved, S3_SCHEME "%s/%s", address.bucket, address.prefix);
    TRY(buffer_status(resolved));
    resolved->size--;
    return 0;
}

static void put_path_parts(struct buffer *resolved, const char *path)
{
    for (struct slice part = next_part(&path); part.size; part = next_part(&path)) {
        if (slice_is(part, "."))
            continue;
        put_u8(resolved, '/');
        put_bytes(resolved, part);
    }
}

/* Symbolic links and ".." stay as they are: the disk need not be there to say what they mean. */
static int resolve_path(const char *path, struct buffer *resolved, struct error *error)
{
    size_t start = resolved->size;
    if (path[0] != '/') {
        AUTO_FREE char *here = getcwd(NULL, 0);
        if (!here)
            return error_system(error, last_error(), "cannot find the working directory");
        put_path_parts(resolved, here);
    }
    put_path_parts(resolved, path);
    if (resolved->size == start)
        put_u8(resolved, '/');
    if (resolved->size - start >= PATH_MAX)
        return error_set(error, -EINVAL, "the remote's path is longer than %d bytes", PATH_MAX - 1);
    return buffer_status(resolved);
}

int remote_resolve_url(const char *url, struct buffer *resolved, struct error *error)
{
    if (remote_url_is_s3(url))
        return resolve_s3(url, resolved, error);
    if (slice_starts(slice_text(url), slice_text(FILE_SCHEME "/")))
        return resolve_path(url + strlen(FILE_SCHEME), resolved, error);
    const char *colon = strstr(url, "://");
    if (!url[0] || (colon && is_made_of(slice_of(url, (size_t)(colon - url)), "+-")))
        return error_set(error, -EINVAL,
                         "a remote is a directory or s3://bucket/prefix; give an S3 server's "
                         "address in AWS_ENDPOINT_URL");
    return resolve_path(url, resolved, error);
}

const char *s3_region(const struct credentials *credentials)
{
    return credentials->region[0] ? credentials->region : "us-east-1";
}

void put_bucket_url(struct buffer *url, const char *bucket, const struct credentials *credentials)
{
    const char *endpoint = credentials->endpoint;
    size_t size = strlen(endpoint);
    while (size && endpoint[size - 1] == '/')
        size--;
    if (size)
        put_format(url, "%.*s/%s", (int)size, endpoint, bucket);
    else if (is_made_of(slice_text(bucket), "-"))
        put_format(url, "https://%s.s3.%s.amazonaws.com", bucket, s3_region(credentials));
    else /* Amazon's certificate does not cover a name with dots. */
        put_format(url, "https://s3.%s.amazonaws.com/%s", s3_region(credentials), bucket);
}

void put_url_encoded(struct buffer *url, const char *text, const char *kept)
{
    for (; *text; text++) {
        if (is_made_of(slice_of(text, 1), "-._~") || strchr(kept, *text))
            put_u8(url, (uint8_t)*text);
        else
            put_format(url, "%%%02X", (uint8_t)*text);
    }
}

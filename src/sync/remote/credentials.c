#include "sync/remote/credentials.h"

#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/io.h"
#include "sync/remote/address.h"

#define PRIVATE_FILE_LIMIT (64 * KIB)

/* Values go into HTTP headers and lines of text, so none may hold a control character. */
static bool is_one_line(struct slice value)
{
    for (size_t i = 0; i < value.size; i++)
        if (value.data[i] < ' ' || value.data[i] == 0x7f)
            return false;
    return true;
}

static bool is_region(struct slice value)
{
    return is_made_of(value, "-_");
}

static bool is_endpoint(struct slice value)
{
    const char *schemes[] = {"https://", "http://"};
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        struct slice scheme = slice_text(schemes[i]);
        if (slice_starts(value, scheme) && value.size > scheme.size)
            return value.data[scheme.size] != '/' && is_made_of(value, "-._~:/[]");
    }
    return false;
}

static const struct field {
    const char *name;
    size_t offset;
    size_t capacity;
    bool (*is_valid)(struct slice value);
    const char *form;
} FIELDS[] = {
#define PLACE(member) offsetof(struct credentials, member), sizeof((struct credentials *)0)->member
    {"AWS_ACCESS_KEY_ID", PLACE(access_key), is_one_line, "one line of text"},
    {"AWS_SECRET_ACCESS_KEY", PLACE(secret_key), is_one_line, "one line of text"},
    {"AWS_SESSION_TOKEN", PLACE(session_token), is_one_line, "one line of text"},
    {"AWS_ENDPOINT_URL", PLACE(endpoint), is_endpoint, "like https://host or http://host:port"},
    {"AWS_REGION", PLACE(region), is_region, "a name like eu-west-1"},
    {"AWS_CA_BUNDLE", PLACE(ca_bundle), is_one_line, "the path of a file"},
#undef PLACE
};

void credentials_wipe(struct credentials *credentials)
{
    sodium_memzero(credentials, sizeof *credentials);
}

void secret_free(struct buffer *secret)
{
    if (secret->data)
        sodium_memzero(secret->data, secret->capacity);
    buffer_free(secret);
}

static int set_field(struct credentials *credentials, const struct field *field, struct slice value,
                     struct error *error)
{
    if (value.size >= field->capacity)
        return error_set(error, -EINVAL, "%s is longer than %zu bytes", field->name,
                         field->capacity - 1);
    if (value.size && !field->is_valid(value))
        return error_set(error, -EINVAL, "%s must be %s", field->name, field->form);
    char *text = (char *)credentials + field->offset;
    slice_copy(text, value);
    text[value.size] = 0;
    return 0;
}

/* The daemon has another working directory. */
static int anchor_ca_bundle(struct credentials *credentials, struct error *error)
{
    char *path = credentials->ca_bundle;
    if (!path[0] || path[0] == '/')
        return 0;
    AUTO_FREE char *whole = realpath(path, NULL);
    if (!whole || !is_one_line(slice_text(whole)))
        return error_set(error, -EINVAL, "AWS_CA_BUNDLE names %s, which cannot be found", path);
    snprintf(path, sizeof credentials->ca_bundle, "%s", whole);
    return 0;
}

int credentials_from_environment(struct credentials *credentials, struct error *error)
{
    credentials_wipe(credentials);
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        const char *value = getenv(FIELDS[i].name);
        if (value)
            TRY(set_field(credentials, &FIELDS[i], slice_text(value), error));
    }
    return anchor_ca_bundle(credentials, error);
}

static bool is_blank(uint8_t c)
{
    return c == ' ' || c == '\t' || c == '\r';
}

static struct slice trimmed(struct slice text)
{
    while (text.size && is_blank(text.data[0]))
        text = slice_after(text, 1);
    while (text.size && is_blank(text.data[text.size - 1]))
        text.size--;
    return text;
}

static struct slice unquoted(struct slice text)
{
    bool quoted = text.size >= 2 && (text.data[0] == '"' || text.data[0] == '\'') &&
                  text.data[text.size - 1] == text.data[0];
    return quoted ? slice_of(text.data + 1, text.size - 2) : text;
}

/* Takes what comes before `separator`, or else everything, out of `text`. */
static struct slice take_until(struct slice *text, char separator)
{
    const uint8_t *end = memchr(text->data, separator, text->size);
    struct slice taken = slice_of(text->data, end ? (size_t)(end - text->data) : text->size);
    *text = slice_after(*text, taken.size + (end != NULL));
    return taken;
}

static int parse_line(struct credentials *credentials, struct slice line, unsigned number,
                      struct error *error)
{
    if (!line.size || line.data[0] == '#')
        return 0;
    if (slice_starts(line, slice_text("export ")))
        line = slice_after(line, strlen("export "));
    struct slice name = trimmed(take_until(&line, '='));
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++)
        if (slice_is(name, FIELDS[i].name))
            return set_field(credentials, &FIELDS[i], unquoted(trimmed(line)), error);
    /* The line is not shown, since it may be a secret. */
    return error_set(error, -EINVAL,
                     "line %u of the credentials is not NAME=value with a name such as "
                     "AWS_ACCESS_KEY_ID",
                     number);
}

int credentials_from_text(struct credentials *credentials, struct slice text, struct error *error)
{
    credentials_wipe(credentials);
    for (unsigned number = 1; text.size; number++)
        TRY(parse_line(credentials, trimmed(take_until(&text, '\n')), number, error));
    return anchor_ca_bundle(credentials, error);
}

int credentials_from_file(struct credentials *credentials, const char *path, struct error *error)
{
    AUTO_SECRET text = {0};
    TRY(read_private_file(path, &text, error));
    return credentials_from_text(credentials, buffer_slice(&text), error);
}

void put_credentials(struct buffer *text, const struct credentials *credentials)
{
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        const char *value = (const char *)credentials + FIELDS[i].offset;
        if (value[0])
            put_format(text, "%s='%s'\n", FIELDS[i].name, value);
    }
}

static int check_private(const struct stat *status, const char *path, struct error *error)
{
    if (!S_ISREG(status->st_mode))
        return error_set(error, -EINVAL, "%s is not a regular file", path);
    if (status->st_uid != geteuid() && geteuid() != 0)
        return error_set(error, -EPERM, "%s holds a secret but belongs to another user", path);
    if (status->st_mode & (S_IRWXG | S_IRWXO))
        return error_set(error, -EPERM,
                         "%s holds a secret but is open to other users: run chmod 600 on it", path);
    if ((uint64_t)status->st_size > PRIVATE_FILE_LIMIT)
        return error_set(error, -EFBIG, "%s is larger than %zu KiB, too large for a secret", path,
                         PRIVATE_FILE_LIMIT / KIB);
    return 0;
}

int read_private_file(const char *path, struct buffer *content, struct error *error)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0)
        return error_system(error, last_error(), "cannot open %s", path);
    TRY(check_private(&status, path, error));
    buffer_clear(content);
    int result = buffer_extend(content, (size_t)status.st_size)
                     ? read_exactly(fd, 0, content->data, content->size)
                     : -ENOMEM;
    return result < 0 ? error_system(error, result, "cannot read %s", path) : 0;
}

#include "client/yore.h"

#include "client/client.h"

struct yore {
    struct error error;
    struct buffer moment;
};

struct yore *yore_new(void)
{
    return calloc(1, sizeof(struct yore));
}

void yore_free(struct yore *yore)
{
    if (yore)
        buffer_free(&yore->moment);
    free(yore);
}

const char *yore_error(const struct yore *yore)
{
    return yore->error.text;
}

/* Makes sure that each failure has words, and that no success has. */
static int conclude(struct yore *yore, int result)
{
    if (result >= 0)
        yore->error.text[0] = 0;
    else if (!yore->error.text[0])
        error_format(&yore->error, 0, "%s", strerror(-result));
    return result;
}

static int send_request(struct yore *yore, const char *path, json_t *request,
                        struct client **client)
{
    TRY(path ? client_open(path, client, &yore->error) : -EINVAL);
    return client_send(*client, request, &yore->error);
}

static int take_snapshot(struct yore *yore, const char *path, const char *name)
{
    AUTO_JSON *request = json_pack("{s:s}", "command", "snapshot");
    AUTO_CLIENT *client = NULL;
    AUTO_JSON *done = NULL;
    TRY(name ? json_set_text(request, "name", name) : 0);
    TRY(send_request(yore, path, request, &client));
    TRY(client_finish(client, &done, &yore->error));
    int result = json_get_bytes(done, "snapshot", &yore->moment);
    buffer_text(&yore->moment);
    return result == -ENOENT ? -EPROTO : result < 0 ? result : buffer_status(&yore->moment);
}

int yore_snapshot(struct yore *yore, const char *path, const char *name, const char **moment)
{
    yore->error.text[0] = 0;
    TRY(conclude(yore, take_snapshot(yore, path, name)));
    if (moment)
        *moment = buffer_text(&yore->moment);
    return 0;
}

static int pass_version(const json_t *row, yore_version_fn each, void *context)
{
    AUTO_BUFFER path = {0};
    AUTO_BUFFER program = {0};
    const char *effect = json_get_text(row, "effect");
    TRY(json_get_bytes(row, "path", &path));
    TRY(json_get_bytes(row, "program", &program));
    struct yore_version version = {
        .struct_size = sizeof version,
        .moment = json_get_text(row, "moment"),
        .path = buffer_text(&path),
        .op = json_get_text(row, "op"),
        .program = buffer_text(&program),
        .time = json_get_number(row, "time_ns"),
        .size = (uint64_t)json_get_number(row, "size"),
        .uid = (uint32_t)json_get_number(row, "uid"),
        .flags = json_get_flag(row, "dropped") ? YORE_VERSION_DROPPED : 0,
    };
    if (path.failed || program.failed)
        return -ENOMEM;
    if (!version.moment || !version.op || !effect)
        return -EPROTO;
    version.flags |= strcmp(effect, "removed") == 0 ? YORE_VERSION_REMOVED : 0;
    return each(context, &version);
}

static int list_versions(struct yore *yore, const char *path, yore_version_fn each, void *context)
{
    AUTO_JSON *request = json_pack("{s:s}", "command", "log");
    AUTO_CLIENT *client = NULL;
    TRY(each ? send_request(yore, path, request, &client) : -EINVAL);
    json_t *row = NULL;
    int result = 0;
    while ((result = client_receive(client, &row, &yore->error)) > 0) {
        result = pass_version(row, each, context);
        if (result)
            break;
    }
    return result;
}

int yore_versions(struct yore *yore, const char *path, yore_version_fn each, void *context)
{
    yore->error.text[0] = 0;
    return conclude(yore, list_versions(yore, path, each, context));
}

#include "sync/remote/remote.h"

#include <sodium.h>
#include <stdio.h>

#include "base/clock.h"
#include "sync/remote/transport.h"

/* A server may send pages with nothing for us on them, but not without end. */
#define BARREN_PAGE_LIMIT 1000

#define FIRST_PAUSE (100 * MILLISECOND)

static const struct policy {
    int64_t silence;
    int64_t longest_pause;
    unsigned retries[SETBACK_KINDS];
} POLICIES[] = {
    [PATIENT] = {30 * SECOND,
                 20 * SECOND,
                 {[SETBACK_NO_CONNECTION] = 2, [SETBACK_SILENCE] = 1, [SETBACK_BUSY] = 10}},
    [BRIEF] = {5 * SECOND, SECOND, {[SETBACK_BUSY] = 3}},
};

struct remote {
    struct buffer url;
    int64_t haste;
    struct traffic *traffic;
    struct transport *transport;
};

int remote_open(const char *url, const struct credentials *credentials,
                const struct remote_options *options, struct remote **remote, struct error *error)
{
    const struct remote_options defaults = {0};
    options = options ? options : &defaults;
    AUTO_REMOTE *made = calloc(1, sizeof *made);
    if (!made || sodium_init() < 0)
        return -ENOMEM;
    made->haste = options->haste ? options->haste : 1;
    TRY(remote_resolve_url(url, &made->url, error));
    url = buffer_text(&made->url);
    TRY(buffer_status(&made->url));
    TRY(traffic_new(options, &made->traffic));
    TRY(remote_url_is_s3(url) ? s3_open(url, credentials, made->traffic, &made->transport, error)
                              : directory_open(url, made->traffic, &made->transport));
    *remote = TAKE(made);
    return 0;
}

void remote_close(struct remote *remote)
{
    if (!remote)
        return;
    if (remote->transport)
        remote->transport->close(remote->transport);
    traffic_release(remote->traffic);
    buffer_free(&remote->url);
    free(remote);
}

void remote_cancel(struct remote *remote)
{
    traffic_cancel(remote->traffic);
}

const char *remote_url(const struct remote *remote)
{
    return (const char *)remote->url.data;
}

struct remote_counts remote_counts(struct remote *remote)
{
    return traffic_counts(remote->traffic);
}

/* Doubles each time. Half of it is random, so that members that failed together part ways. */
static int64_t pause_after(const struct policy *policy, unsigned attempt, int64_t asked)
{
    uint64_t longest = (uint64_t)policy->longest_pause;
    uint64_t half = min_u64((uint64_t)FIRST_PAUSE << attempt, longest) / 2;
    uint64_t pause = half + half / 1024 * randombytes_uniform(1024);
    return (int64_t)max_u64(pause, min_u64((uint64_t)asked, longest));
}

static void forget_attempt(struct request *request, struct error *cause)
{
    request->setback = SETBACK_FINAL;
    request->pause = 0;
    cause->text[0] = 0;
    if (request->reply)
        buffer_clear(request->reply);
    if (request->page)
        listing_free(request->page);
}

static int keep_trying(struct remote *remote, const struct policy *policy, struct request *request,
                       struct error *cause)
{
    unsigned retries[SETBACK_KINDS] = {0};
    request->silence = policy->silence / remote->haste;
    for (unsigned attempt = 0;; attempt++) {
        forget_attempt(request, cause);
        TRY(traffic_status(remote->traffic));
        traffic_count_request(remote->traffic, attempt > 0);
        int result = remote->transport->attempt(remote->transport, request, cause);
        if (result == 0 || retries[request->setback]++ == policy->retries[request->setback])
            return result;
        int64_t pause = pause_after(policy, attempt, request->pause) / remote->haste;
        TRY(traffic_wait(remote->traffic, clock_steady() + pause, NULL));
    }
}

static int explain(const struct remote *remote, const struct request *request, int result,
                   const struct error *cause, struct error *error)
{
    const char *url = remote_url(remote);
    const char *why = error_text(cause, result);
    if (result == -ECANCELED)
        return error_set(error, result, "the transfer with %s was cancelled", url);
    if (result == -EHOSTUNREACH)
        return error_set(error, result, "%s is unreachable: %s", url, why);
    if (request->verb == VERB_PREPARE)
        return error_set(error, result, "cannot make %s a remote: %s", url, why);
    if (request->verb == VERB_LIST)
        return error_set(error, result, "cannot list %s: %s", url, why);
    if (result == -ENOENT)
        return error_set(error, result, "the object %s is missing from %s", request->name, url);
    if (result == -EEXIST)
        return error_set(error, result, "the object %s already exists on %s", request->name, url);
    if (result == -EFBIG && request->reply)
        return error_set(error, result, "the object %s on %s is larger than the %zu bytes expected",
                         request->name, url, request->size);
    const char *action = request->reply                 ? "read"
                         : request->verb == VERB_DELETE ? "delete"
                                                        : "write";
    return error_set(error, result, "cannot %s %s on %s: %s", action, request->name, url, why);
}

static int perform(struct remote *remote, enum patience patience, struct request request,
                   struct error *error)
{
    bool named = request.verb != VERB_PREPARE && request.verb != VERB_LIST;
    if (named && !remote_name_is_valid(slice_text(request.name)))
        return error_set(error, -EINVAL, "\"%s\" is no name for an object", request.name);
    struct error cause;
    int result = keep_trying(remote, &POLICIES[patience], &request, &cause);
    if (result < 0 && request.reply)
        buffer_clear(request.reply);
    return result < 0 ? explain(remote, &request, result, &cause, error) : 0;
}

int remote_prepare(struct remote *remote, struct error *error)
{
    struct request request = {
        .verb = VERB_PREPARE, .name = MARK_NAME, .body = slice_text(MARK_TEXT)};
    return perform(remote, PATIENT, request, error);
}

int remote_put(struct remote *remote, enum patience patience, const char *name, struct slice bytes,
               struct error *error)
{
    struct request request = {.verb = VERB_PUT, .name = name, .body = bytes};
    return perform(remote, patience, request, error);
}

/*
 * A request can be repeated where this code cannot see it: by libcurl on a dead connection, by a
 * load balancer, by NFS. So every refusal is checked, and not only one that follows a retry.
 */
int remote_create(struct remote *remote, enum patience patience, const char *name,
                  struct slice bytes, struct error *error)
{
    struct request request = {.verb = VERB_CREATE, .name = name, .body = bytes};
    struct error refusal;
    int result = perform(remote, patience, request, &refusal);
    if (result == -EEXIST) {
        AUTO_BUFFER found = {0};
        struct error trouble;
        int reading = remote_get(remote, patience, name, bytes.size, &found, &trouble);
        if (reading == 0 && slice_equal(buffer_slice(&found), bytes))
            return 0;
        if (reading < 0 && reading != -EFBIG && reading != -ENOENT)
            return error_set(error, reading, "%s", trouble.text);
    }
    return result < 0 ? error_set(error, result, "%s", refusal.text) : 0;
}

int remote_get(struct remote *remote, enum patience patience, const char *name, size_t limit,
               struct buffer *bytes, struct error *error)
{
    struct request request = {.verb = VERB_GET, .name = name, .size = limit, .reply = bytes};
    return perform(remote, patience, request, error);
}

int remote_get_range(struct remote *remote, enum patience patience, const char *name,
                     uint64_t offset, size_t size, struct buffer *bytes, struct error *error)
{
    const uint64_t beyond_all = INT64_MAX / 2;
    struct request request = {
        .verb = VERB_GET_RANGE,
        .name = name,
        .offset = min_u64(offset, beyond_all),
        .size = min_u64(max_u64(size, 1), beyond_all), /* HTTP has no empty range */
        .reply = bytes,
    };
    TRY(perform(remote, patience, request, error));
    bytes->size = min_u64(bytes->size, size);
    return 0;
}

int remote_delete(struct remote *remote, enum patience patience, const char *name,
                  struct error *error)
{
    return perform(remote, patience, (struct request){.verb = VERB_DELETE, .name = name}, error);
}

/* Whether the page has only what was asked for, in order. */
static bool page_follows(const struct listing *page, const char *prefix, const char *last)
{
    for (size_t i = 0; i < page->objects.count; i++) {
        const char *name = page->objects.items[i].name;
        if (strcmp(name, last) <= 0 || !slice_starts(slice_text(name), slice_text(prefix)))
            return false;
        last = name;
    }
    return true;
}

int remote_list(struct remote *remote, enum patience patience, const char *prefix,
                const char *after, remote_each_fn each, void *context, struct error *error)
{
    char last[REMOTE_NAME_LIMIT + 1];
    if (strlen(prefix) > REMOTE_NAME_LIMIT || strlen(after) > REMOTE_NAME_LIMIT)
        return error_set(error, -EINVAL, "a name has at most %d bytes", REMOTE_NAME_LIMIT);
    snprintf(last, sizeof last, "%s", after);
    AUTO_BUFFER token = {0};
    for (unsigned barren = 0; barren < BARREN_PAGE_LIMIT;) {
        AUTO_LISTING page = {0};
        struct request request = {.verb = VERB_LIST, .name = prefix, .after = after, .page = &page};
        request.token = buffer_text(&token);
        TRY(buffer_status(&token));
        TRY(perform(remote, patience, request, error));
        if (!page_follows(&page, prefix, last))
            return error_set(error, -EPROTO, "cannot list %s: the server's names are out of order",
                             remote_url(remote));
        for (size_t i = 0; i < page.objects.count; i++) {
            int result = each(context, page.objects.items[i].name, page.objects.items[i].size);
            if (result)
                return result < 0 ? result : 0;
        }
        if (!page.token.size)
            return 0;
        barren = page.objects.count ? 0 : barren + 1;
        if (page.objects.count)
            snprintf(last, sizeof last, "%s", page.objects.items[page.objects.count - 1].name);
        TRY(buffer_set(&token, buffer_slice(&page.token)));
    }
    return error_set(error, -EPROTO, "cannot list %s: the server's listing does not end",
                     remote_url(remote));
}

static int probe_name(struct remote *remote, const char *name, struct error *error)
{
    const struct slice first = slice_text("first");
    TRY(remote_create(remote, PATIENT, name, first, error));
    struct error refusal;
    int result = remote_create(remote, PATIENT, name, slice_text("second"), &refusal);
    if (result < 0 && result != -EEXIST)
        return error_set(error, result, "%s", refusal.text);
    /* A server that refuses and yet overwrites gives 0 too, since the object is read back. */
    if (result == 0)
        return error_set(error, -ENOTSUP,
                         "%s overwrites an object that it is told only to create (it ignores "
                         "If-None-Match), so machines that shared it would lose changes",
                         remote_url(remote));
    return 0;
}

int remote_probe(struct remote *remote, struct error *error)
{
    char name[64];
    snprintf(name, sizeof name, "probe/%08x%08x%08x", randombytes_random(), randombytes_random(),
             randombytes_random());
    int result = probe_name(remote, name, error);
    /* Credentials that may not delete still pass, and leave a few bytes behind. */
    if (result != -EHOSTUNREACH)
        remote_delete(remote, BRIEF, name, NULL);
    return result;
}

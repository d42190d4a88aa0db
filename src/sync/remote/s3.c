/* A remote under an S3 prefix: which exchange a request needs, and what its reply means. */
#include <inttypes.h>
#include <stdio.h>

#include "sync/remote/address.h"
#include "sync/remote/http.h"
#include "sync/remote/s3_xml.h"

/* For replies whose body is of no interest. */
#define SMALL_REPLY (64 * KIB)

struct s3 {
    struct transport transport;
    struct s3_address address;
    struct buffer bucket_url;
    struct buffer bucket_settings; /* the body that creates the bucket */
    struct http *http;
};

#define CHECK_KEYS                                                                                 \
    "the server refused the credentials; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
#define CHECK_TOKEN "the server refused the credentials; renew AWS_SESSION_TOKEN"
#define CHECK_REGION "the bucket is elsewhere; check AWS_REGION and AWS_ENDPOINT_URL"
#define BUSY "the server is busy or failing"

/* The first row that matches a reply says what it means. 0 and NULL match anything. */
static const struct meaning {
    long status;
    const char *code;
    int result;
    enum setback setback;
    const char *text;
} MEANINGS[] = {
    /* A bare 404 could be from any web server, which must not pass for an empty remote. */
    {404, "NoSuchKey", -ENOENT, SETBACK_FINAL, "there is no such object"},
    {404, "NoSuchBucket", -EHOSTUNREACH, SETBACK_FINAL, "the bucket does not exist"},
    {412, NULL, -EEXIST, SETBACK_FINAL, "the object exists"},
    {0, "RequestTimeTooSkewed", -EACCES, SETBACK_FINAL, "this machine's clock is off; set it"},
    {0, "ExpiredToken", -EACCES, SETBACK_FINAL, CHECK_TOKEN},
    {0, "InvalidToken", -EACCES, SETBACK_FINAL, CHECK_TOKEN},
    {0, "AuthorizationHeaderMalformed", -EACCES, SETBACK_FINAL, CHECK_REGION},
    {0, "PermanentRedirect", -EACCES, SETBACK_FINAL, CHECK_REGION},
    {0, "QuotaExceeded", -ENOSPC, SETBACK_FINAL, "the quota is used up"},
    {507, NULL, -ENOSPC, SETBACK_FINAL, "the server is full"},
    {0, "EntityTooLarge", -EFBIG, SETBACK_FINAL, "the server takes no object so large"},
    {413, NULL, -EFBIG, SETBACK_FINAL, "the server takes no object so large"},
    {0, "InvalidBucketName", -EINVAL, SETBACK_FINAL, "the server allows no such bucket name"},
    {0, "BucketAlreadyExists", -EACCES, SETBACK_FINAL, "the bucket belongs to someone else"},
    {0, "AccessDenied", -EACCES, SETBACK_FINAL, "the server refused these credentials access"},
    {401, NULL, -EACCES, SETBACK_FINAL, CHECK_KEYS},
    {403, NULL, -EACCES, SETBACK_FINAL, CHECK_KEYS},
    {0, "XAmzContentSHA256Mismatch", -EHOSTUNREACH, SETBACK_BUSY, "data is damaged on the way"},
    {0, "RequestTimeout", -EHOSTUNREACH, SETBACK_BUSY, BUSY},
    {0, "IncompleteBody", -EHOSTUNREACH, SETBACK_BUSY, BUSY},
    {0, "ConditionalRequestConflict", -EHOSTUNREACH, SETBACK_BUSY, BUSY},
    {0, "OperationAborted", -EHOSTUNREACH, SETBACK_BUSY, BUSY},
    {408, NULL, -EHOSTUNREACH, SETBACK_BUSY, BUSY},
    {429, NULL, -EHOSTUNREACH, SETBACK_BUSY, BUSY},
    {501, NULL, -ENOTSUP, SETBACK_FINAL, "the server lacks a feature, such as If-None-Match"},
    {500, NULL, -EHOSTUNREACH, SETBACK_BUSY, BUSY}, /* and every other 5xx */
    {0, NULL, -EPROTO, SETBACK_FINAL, "the reply is not one of S3's; check AWS_ENDPOINT_URL"},
};

static const struct meaning *meaning_of(long status, const char *code)
{
    for (const struct meaning *row = MEANINGS;; row++) {
        bool same = !row->status || row->status == status || (row->status == 500 && status > 500);
        if (same && (!row->code || strcmp(row->code, code) == 0))
            return row;
    }
}

/* One request under way. */
struct call {
    struct s3 *s3;
    struct request *request;
    struct error *error;
    struct buffer url;
    struct buffer reply;
    char code[S3_CODE_SIZE]; /* of the last error reply */
};

static int refusal(struct call *call, const struct exchange *exchange)
{
    const struct meaning *meaning = meaning_of(exchange->status, call->code);
    /* "Absent" and "exists" are answers only to the requests that ask. */
    enum verb verb = call->request->verb;
    if ((meaning->result == -EEXIST && verb != VERB_CREATE) ||
        (meaning->result == -ENOENT && !call->request->reply))
        meaning = &MEANINGS[COUNT_OF(MEANINGS) - 1];
    call->request->setback = meaning->setback;
    call->request->pause = exchange->retry_after;
    return error_set(call->error, meaning->result, "%s (HTTP %ld%s%s)", meaning->text,
                     exchange->status, call->code[0] ? " " : "", call->code);
}

/* Fills in the rest of `exchange`, and makes it with the call's URL. */
static int send_exchange(struct call *call, struct exchange *exchange)
{
    exchange->url = buffer_text(&call->url);
    TRY(buffer_status(&call->url));
    exchange->reply = call->request->reply ? call->request->reply : &call->reply;
    exchange->silence = call->request->silence;
    buffer_clear(exchange->reply);
    call->code[0] = 0;
    int result = http_exchange(call->s3->http, exchange, call->error);
    call->request->setback = exchange->setback;
    if (result == 0 && exchange->status / 100 != 2)
        s3_parse_error(buffer_slice(exchange->reply), call->code);
    return result;
}

static void aim_at_bucket(struct call *call)
{
    buffer_clear(&call->url);
    put_bytes(&call->url, buffer_slice(&call->s3->bucket_url));
    put_u8(&call->url, '/');
}

static void aim_at_object(struct call *call)
{
    aim_at_bucket(call);
    put_url_encoded(&call->url, call->s3->address.prefix, "/");
    put_url_encoded(&call->url, call->request->name, "/");
}

static int put_object(struct call *call)
{
    struct exchange exchange = {
        .method = "PUT",
        .body = call->request->body,
        .only_create = call->request->verb == VERB_CREATE,
        .limit = SMALL_REPLY,
    };
    aim_at_object(call);
    TRY(send_exchange(call, &exchange));
    /* A login page says 200 to everything, and stores nothing. */
    return exchange.status == 200 && exchange.has_etag ? 0 : refusal(call, &exchange);
}

static int get_object(struct call *call)
{
    struct exchange exchange = {.method = "GET", .limit = call->request->size};
    aim_at_object(call);
    TRY(send_exchange(call, &exchange));
    if (exchange.status != 200 || !exchange.has_etag)
        return refusal(call, &exchange);
    return exchange.too_large ? -EFBIG : 0;
}

/* Whether the reply is the range that was asked for, cut short only by the object's end. */
static bool is_whole_range(const struct request *request, const struct exchange *exchange)
{
    size_t size = request->reply->size;
    if (exchange->too_large)
        return false;
    if (exchange->status == 200)
        return request->offset == 0 && exchange->has_etag;
    uint64_t end = request->offset + size;
    char expected[sizeof exchange->content_range];
    int used = snprintf(expected, sizeof expected, "bytes %" PRIu64 "-%" PRIu64 "/",
                        request->offset, end - 1);
    if (size == request->size)
        return strncmp(exchange->content_range, expected, (size_t)used) == 0;
    snprintf(expected + used, sizeof expected - (size_t)used, "%" PRIu64, end);
    return strcmp(exchange->content_range, expected) == 0;
}

static int get_range(struct call *call)
{
    const struct request *request = call->request;
    char range[48];
    snprintf(range, sizeof range, "%" PRIu64 "-%" PRIu64, request->offset,
             request->offset + request->size - 1);
    struct exchange exchange = {.method = "GET", .range = range, .limit = request->size};
    aim_at_object(call);
    TRY(send_exchange(call, &exchange));
    if (exchange.status == 416) { /* it starts past the end */
        buffer_clear(request->reply);
        return 0;
    }
    if (exchange.status != 200 && exchange.status != 206)
        return refusal(call, &exchange);
    if (!is_whole_range(request, &exchange))
        return error_set(call->error, -EPROTO, "the server sent another range than was asked for");
    return 0;
}

static int delete_object(struct call *call)
{
    struct exchange exchange = {.method = "DELETE", .limit = SMALL_REPLY};
    aim_at_object(call);
    TRY(send_exchange(call, &exchange));
    bool gone = exchange.status == 204 || (exchange.status == 200 && !call->reply.size) ||
                strcmp(call->code, "NoSuchKey") == 0;
    return gone ? 0 : refusal(call, &exchange);
}

/* libcurl signs the query as it stands, so its parameters are in sorted order. */
static void aim_at_listing(struct call *call)
{
    const struct request *request = call->request;
    struct buffer *url = &call->url;
    aim_at_bucket(call);
    put_u8(url, '?');
    if (request->token[0]) {
        put_format(url, "continuation-token=");
        put_url_encoded(url, request->token, "");
        put_u8(url, '&');
    }
    put_format(url, "list-type=2&prefix=");
    put_url_encoded(url, call->s3->address.prefix, "");
    put_url_encoded(url, request->name, "");
    if (request->after[0] && !request->token[0]) {
        put_format(url, "&start-after=");
        put_url_encoded(url, call->s3->address.prefix, "");
        put_url_encoded(url, request->after, "");
    }
}

static int list_page(struct call *call)
{
    struct exchange exchange = {.method = "GET", .limit = S3_LISTING_LIMIT};
    aim_at_listing(call);
    TRY(send_exchange(call, &exchange));
    if (exchange.status != 200)
        return refusal(call, &exchange);
    int result = exchange.too_large
                     ? -EPROTO
                     : s3_parse_listing(buffer_slice(&call->reply), call->s3->address.prefix,
                                        call->request->page);
    if (result == -EPROTO)
        return error_set(call->error, result, "the server's reply is not a valid listing");
    return result;
}

static int create_bucket(struct call *call)
{
    struct exchange exchange = {
        .method = "PUT", .body = buffer_slice(&call->s3->bucket_settings), .limit = SMALL_REPLY};
    aim_at_bucket(call);
    TRY(send_exchange(call, &exchange));
    bool ours = exchange.status == 200 || strcmp(call->code, "BucketAlreadyOwnedByYou") == 0;
    return ours ? 0 : refusal(call, &exchange);
}

/* S3 needs no mark, but with one a copy of the bucket works as a directory remote. */
static int prepare(struct call *call)
{
    int result = put_object(call);
    if (strcmp(call->code, "NoSuchBucket") != 0)
        return result;
    TRY(create_bucket(call));
    return put_object(call);
}

static void end_call(struct call *call)
{
    buffer_free(&call->url);
    buffer_free(&call->reply);
}

static int attempt(struct transport *transport, struct request *request, struct error *error)
{
    CLEANUP(end_call) struct call call = {(struct s3 *)transport, request, .error = error};
    switch (request->verb) {
    case VERB_PREPARE:
        return prepare(&call);
    case VERB_PUT:
    case VERB_CREATE:
        return put_object(&call);
    case VERB_GET:
        return get_object(&call);
    case VERB_GET_RANGE:
        return get_range(&call);
    case VERB_DELETE:
        return delete_object(&call);
    case VERB_LIST:
        return list_page(&call);
    }
    return -EINVAL;
}

static void close_s3(struct transport *transport)
{
    struct s3 *s3 = (struct s3 *)transport;
    http_close(s3->http);
    buffer_free(&s3->bucket_url);
    buffer_free(&s3->bucket_settings);
    free(s3);
}

static int set_up(struct s3 *s3, const char *url, const struct credentials *credentials,
                  struct traffic *traffic, struct error *error)
{
    TRY(s3_address_parse(url, &s3->address, error));
    put_bucket_url(&s3->bucket_url, s3->address.bucket, credentials);
    /* Amazon wants to be told any region but its first; other servers know theirs. */
    if (!credentials->endpoint[0] && strcmp(s3_region(credentials), "us-east-1") != 0)
        put_format(&s3->bucket_settings,
                   "<CreateBucketConfiguration><LocationConstraint>%s</LocationConstraint>"
                   "</CreateBucketConfiguration>",
                   s3_region(credentials));
    TRY(buffer_status(&s3->bucket_url));
    TRY(buffer_status(&s3->bucket_settings));
    return http_open(credentials, traffic, &s3->http, error);
}

int s3_open(const char *url, const struct credentials *credentials, struct traffic *traffic,
            struct transport **transport, struct error *error)
{
    if (!credentials || !credentials->access_key[0] || !credentials->secret_key[0])
        return error_set(error, -EACCES,
                         "%s needs credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                         url);
    struct s3 *s3 = calloc(1, sizeof *s3);
    if (!s3)
        return -ENOMEM;
    s3->transport = (struct transport){.attempt = attempt, .close = close_s3};
    int result = set_up(s3, url, credentials, traffic, error);
    if (result < 0)
        close_s3(&s3->transport);
    else
        *transport = &s3->transport;
    return result;
}

#include "sync/remote/http.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sodium.h>
#include <stdio.h>

#include "base/clock.h"
#include "sync/remote/address.h"
#include "sync/remote/libcurl.h"

#define IDLE_CONNECTION_LIMIT 16
#define IDLE_CONNECTION_SECONDS 30L /* routers forget quiet connections without telling */
#define CONNECT_MILLISECONDS 10000L
#define ERROR_BODY_LIMIT (64 * KIB)

/* Fewer bytes than this are not progress, so a server cannot hold a call with a trickle. */
#define LEAST_PROGRESS KIB

/* The multi handle keeps the connection, and lets a wait include the cancellation. */
struct connection {
    CURLM *multi;
    CURL *easy;
};

struct http {
    struct libcurl curl;
    struct credentials credentials;
    struct traffic *traffic;
    pthread_mutex_t mutex; /* guards what follows; no other lock is taken under it */
    struct connection idle[IDLE_CONNECTION_LIMIT];
    size_t idle_count;
};

struct transfer {
    struct http *http;
    struct exchange *exchange;
    struct connection connection;
    struct curl_slist *headers;
    size_t sent;
    size_t moved; /* since the deadline was set */
    int64_t deadline;
    int result; /* why a callback stopped the transfer */
    char reason[CURL_ERROR_SIZE];
};

int http_open(const struct credentials *credentials, struct traffic *traffic, struct http **http,
              struct error *error)
{
    struct libcurl curl;
    TRY(libcurl_load(&curl, error));
    struct http *made = calloc(1, sizeof *made);
    if (!made)
        return -ENOMEM;
    made->curl = curl;
    made->credentials = *credentials;
    made->traffic = traffic;
    pthread_mutex_init(&made->mutex, NULL);
    *http = made;
    return 0;
}

static void close_connection(const struct http *http, struct connection connection)
{
    http->curl.easy_cleanup(connection.easy);
    http->curl.multi_cleanup(connection.multi);
}

void http_close(struct http *http)
{
    if (!http)
        return;
    for (size_t i = 0; i < http->idle_count; i++)
        close_connection(http, http->idle[i]);
    credentials_wipe(&http->credentials);
    free(http);
}

static struct connection borrow_connection(struct http *http)
{
    LOCKED(&http->mutex);
    if (http->idle_count)
        return http->idle[--http->idle_count];
    return (struct connection){http->curl.multi_init(), http->curl.easy_init()};
}

static bool keep_connection(struct http *http, struct connection connection)
{
    LOCKED(&http->mutex);
    if (!connection.multi || !connection.easy || http->idle_count == IDLE_CONNECTION_LIMIT)
        return false;
    http->idle[http->idle_count++] = connection;
    return true;
}

static void end_transfer(struct transfer *transfer)
{
    struct connection connection = transfer->connection;
    if (connection.multi && connection.easy) {
        transfer->http->curl.multi_remove_handle(connection.multi, connection.easy);
        transfer->http->curl.easy_reset(connection.easy);
    }
    transfer->http->curl.slist_free_all(transfer->headers);
    if (!keep_connection(transfer->http, connection))
        close_connection(transfer->http, connection);
}

/* The wait for the rate limit is not the server's silence. */
static int pass(struct transfer *transfer, enum direction direction, size_t size)
{
    int64_t before = clock_steady();
    transfer->result = traffic_pass(transfer->http->traffic, direction, size);
    int64_t now = clock_steady();
    transfer->deadline += now - before;
    transfer->moved += size;
    if (transfer->moved >= LEAST_PROGRESS) {
        transfer->moved = 0;
        transfer->deadline = now + transfer->exchange->silence;
    }
    return transfer->result;
}

static size_t on_send(char *target, size_t one, size_t room, void *context)
{
    struct transfer *transfer = context;
    struct slice rest = slice_after(transfer->exchange->body, transfer->sent);
    rest.size = min_u64(min_u64(rest.size, room), traffic_step(transfer->http->traffic, SENDING));
    if (pass(transfer, SENDING, rest.size) < 0)
        return CURL_READFUNC_ABORT;
    slice_copy(target, rest);
    transfer->sent += rest.size;
    return rest.size;
}

/* libcurl starts again by itself when a kept connection turns out to be dead. */
static int on_rewind(void *context, curl_off_t offset, int origin)
{
    struct transfer *transfer = context;
    if (origin != SEEK_SET || offset != 0)
        return CURL_SEEKFUNC_FAIL;
    transfer->sent = 0;
    return CURL_SEEKFUNC_OK;
}

static size_t on_receive(char *data, size_t one, size_t size, void *context)
{
    struct transfer *transfer = context;
    struct exchange *exchange = transfer->exchange;
    long status = 0;
    transfer->http->curl.easy_getinfo(transfer->connection.easy, CURLINFO_RESPONSE_CODE, &status);
    size_t limit = status / 100 == 2 ? exchange->limit : ERROR_BODY_LIMIT;
    if (pass(transfer, RECEIVING, size) < 0)
        return CURL_WRITEFUNC_ERROR;
    exchange->too_large = exchange->reply->size + size > limit;
    if (exchange->too_large)
        return CURL_WRITEFUNC_ERROR;
    put_bytes(exchange->reply, slice_of(data, size));
    transfer->result = buffer_status(exchange->reply);
    return transfer->result < 0 ? CURL_WRITEFUNC_ERROR : size;
}

/* With megabytes queued in the kernel, a slow link would look like a silent server. */
static int on_socket(void *context, curl_socket_t socket, curlsocktype purpose)
{
    const int unsent_limit = 64 * KIB;
    setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &unsent_limit, sizeof unsent_limit);
    fcntl(socket, F_SETFD, FD_CLOEXEC);
    return CURL_SOCKOPT_OK;
}

static bool is_put(const struct exchange *exchange)
{
    return strcmp(exchange->method, "PUT") == 0;
}

static int add_header(struct transfer *transfer, const char *name, const char *value)
{
    AUTO_SECRET line = {0};
    put_format(&line, "%s: %s", name, value);
    const char *text = buffer_text(&line);
    struct curl_slist *longer =
        line.failed ? NULL : transfer->http->curl.slist_append(transfer->headers, text);
    if (!longer)
        return -ENOMEM;
    transfer->headers = longer;
    return 0;
}

/* Without TLS, only the signature keeps damage on the way from being stored. */
static int add_body_hash(struct transfer *transfer)
{
    struct slice body = transfer->exchange->body;
    char text[2 * crypto_hash_sha256_BYTES + 1] = "UNSIGNED-PAYLOAD";
    if (!body.size || !slice_starts(slice_text(transfer->exchange->url), slice_text("https:"))) {
        uint8_t hash[crypto_hash_sha256_BYTES];
        crypto_hash_sha256(hash, body.size ? body.data : (const uint8_t *)"", body.size);
        sodium_bin2hex(text, sizeof text, hash, sizeof hash);
    }
    return add_header(transfer, "x-amz-content-sha256", text);
}

static int add_headers(struct transfer *transfer)
{
    const char *token = transfer->http->credentials.session_token;
    TRY(add_body_hash(transfer));
    if (is_put(transfer->exchange))
        TRY(add_header(transfer, "Content-Type", "application/octet-stream"));
    if (token[0])
        TRY(add_header(transfer, "x-amz-security-token", token));
    return transfer->exchange->only_create ? add_header(transfer, "If-None-Match", "*") : 0;
}

#define SET(option, value)                                                                         \
    TRY(transfer->http->curl.easy_setopt(transfer->connection.easy, option, value) == CURLE_OK     \
            ? 0                                                                                    \
            : -ENOMEM)

/* libcurl verifies certificates and host names, and follows no redirection, unless told to. */
static int set_connection_options(struct transfer *transfer)
{
    const struct credentials *credentials = &transfer->http->credentials;
    char scope[128];
    snprintf(scope, sizeof scope, "aws:amz:%s:s3", s3_region(credentials));
    SET(CURLOPT_AWS_SIGV4, scope);
    SET(CURLOPT_USERNAME, credentials->access_key);
    SET(CURLOPT_PASSWORD, credentials->secret_key);
    if (credentials->ca_bundle[0]) {
        SET(CURLOPT_CAINFO, credentials->ca_bundle);
        SET(CURLOPT_CAPATH, NULL);
    }
    SET(CURLOPT_PROTOCOLS_STR, "http,https");
    SET(CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    SET(CURLOPT_USERAGENT, "yore/" YORE_VERSION);
    SET(CURLOPT_NOSIGNAL, 1L);
    SET(CURLOPT_QUICK_EXIT, 1L); /* do not wait for a name lookup that hangs */
    SET(CURLOPT_CONNECTTIMEOUT_MS, CONNECT_MILLISECONDS);
    SET(CURLOPT_MAXAGE_CONN, IDLE_CONNECTION_SECONDS);
    SET(CURLOPT_SOCKOPTFUNCTION, on_socket);
    SET(CURLOPT_ERRORBUFFER, transfer->reason);
    return 0;
}

static int set_request_options(struct transfer *transfer)
{
    const struct exchange *exchange = transfer->exchange;
    SET(CURLOPT_URL, exchange->url);
    SET(CURLOPT_CUSTOMREQUEST, exchange->method);
    SET(CURLOPT_HTTPHEADER, transfer->headers);
    SET(CURLOPT_RANGE, exchange->range);
    SET(CURLOPT_BUFFERSIZE, (long)traffic_step(transfer->http->traffic, RECEIVING));
    SET(CURLOPT_WRITEFUNCTION, on_receive);
    SET(CURLOPT_WRITEDATA, transfer);
    if (!is_put(exchange))
        return 0;
    /* With CURLOPT_UPLOAD, even a small body would wait a round trip for "100 Continue". */
    SET(CURLOPT_POST, 1L);
    SET(CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)exchange->body.size);
    SET(CURLOPT_READFUNCTION, on_send);
    SET(CURLOPT_READDATA, transfer);
    SET(CURLOPT_SEEKFUNCTION, on_rewind);
    SET(CURLOPT_SEEKDATA, transfer);
    return 0;
}

static int run(struct transfer *transfer, CURLcode *code)
{
    CURLM *multi = transfer->connection.multi;
    struct traffic *traffic = transfer->http->traffic;
    if (transfer->http->curl.multi_add_handle(multi, transfer->connection.easy) != CURLM_OK)
        return -ENOMEM;
    transfer->deadline = clock_steady() + transfer->exchange->silence;
    for (;;) {
        int count;
        if (transfer->http->curl.multi_perform(multi, &count) != CURLM_OK)
            return -ENOMEM;
        const CURLMsg *message = transfer->http->curl.multi_info_read(multi, &count);
        if (message) {
            *code = message->data.result;
            return transfer->result;
        }
        int64_t left = transfer->deadline - clock_steady();
        if (left <= 0) {
            *code = CURLE_OPERATION_TIMEDOUT;
            return 0;
        }
        struct curl_waitfd cancel = {.fd = traffic_cancel_fd(traffic), .events = CURL_WAIT_POLLIN};
        if (transfer->http->curl.multi_poll(multi, &cancel, 1, (int)(left / MILLISECOND) + 1,
                                            NULL) != CURLM_OK)
            return -ENOMEM;
        TRY(traffic_status(traffic));
    }
}

static const char *header_of(const struct transfer *transfer, const char *name)
{
    struct curl_header *header;
    bool found = transfer->http->curl.easy_header(transfer->connection.easy, name, 0, CURLH_HEADER,
                                                  -1, &header) == CURLHE_OK;
    return found ? header->value : "";
}

static void read_headers(const struct transfer *transfer)
{
    CURL *easy = transfer->connection.easy;
    struct exchange *exchange = transfer->exchange;
    transfer->http->curl.easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &exchange->status);
    exchange->has_etag = header_of(transfer, "ETag")[0];
    snprintf(exchange->content_range, sizeof exchange->content_range, "%s",
             header_of(transfer, "Content-Range"));
    curl_off_t seconds = 0;
    transfer->http->curl.easy_getinfo(easy, CURLINFO_RETRY_AFTER, &seconds);
    exchange->retry_after = seconds > 0 ? (int64_t)min_u64((uint64_t)seconds, 3600) * SECOND : 0;
}

static int explain(struct transfer *transfer, CURLcode code, struct error *error)
{
    enum setback *setback = &transfer->exchange->setback;
    const char *reason =
        transfer->reason[0] ? transfer->reason : transfer->http->curl.easy_strerror(code);
    switch (code) {
    case CURLE_OUT_OF_MEMORY:
        return -ENOMEM;
    case CURLE_URL_MALFORMAT:
        return error_set(error, -EINVAL, "AWS_ENDPOINT_URL is not a valid URL");
    case CURLE_SSL_CACERT_BADFILE:
        return error_set(error, -EINVAL, "cannot load the trusted certificates (%s)", reason);
    case CURLE_PEER_FAILED_VERIFICATION:
        return error_set(error, -EPROTO,
                         "the server's TLS certificate is not trusted (%s); if you run the "
                         "server, name its authority's certificate in AWS_CA_BUNDLE",
                         reason);
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
    case CURLE_BAD_CONTENT_ENCODING:
    case CURLE_RANGE_ERROR:
        return error_set(error, -EPROTO, "the server's reply is not valid HTTP (%s)", reason);
    case CURLE_OPERATION_TIMEDOUT:
        *setback = SETBACK_SILENCE;
        return error_set(error, -EHOSTUNREACH, "the server did not answer in time");
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_CONNECT:
    case CURLE_SSL_CONNECT_ERROR:
        *setback = SETBACK_NO_CONNECTION;
        return error_set(error, -EHOSTUNREACH, "%s", reason);
    default:
        *setback = SETBACK_BUSY;
        return error_set(error, -EHOSTUNREACH, "the connection broke (%s)", reason);
    }
}

int http_exchange(struct http *http, struct exchange *exchange, struct error *error)
{
    CLEANUP(end_transfer)
    struct transfer transfer = {http, exchange, .connection = borrow_connection(http)};
    if (!transfer.connection.multi || !transfer.connection.easy)
        return -ENOMEM;
    TRY(add_headers(&transfer));
    TRY(set_connection_options(&transfer));
    TRY(set_request_options(&transfer));
    CURLcode code = CURLE_OK;
    TRY(run(&transfer, &code));
    read_headers(&transfer);
    return code == CURLE_OK || exchange->too_large ? 0 : explain(&transfer, code, error);
}

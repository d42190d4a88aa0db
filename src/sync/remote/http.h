/* Signed HTTP exchanges with one server, from any thread, over connections that are kept. */
#pragma once

#include "sync/remote/transport.h"

struct exchange {
    const char *method;
    const char *url;
    struct slice body; /* of a PUT */
    bool only_create;  /* send If-None-Match: * */
    const char *range; /* as FIRST-LAST, or NULL */
    size_t limit;      /* of a successful reply's body */
    struct buffer *reply;
    int64_t silence;

    /* What came back. */
    long status;
    bool too_large; /* the body passed its limit, and the rest was not read */
    bool has_etag;
    char content_range[80];
    int64_t retry_after;
    enum setback setback;
};

struct http;

/* Copies `credentials` and borrows `traffic`. */
int http_open(const struct credentials *credentials, struct traffic *traffic, struct http **http,
              struct error *error);
void http_close(struct http *http);

/* 0 if the server replied, with whatever status. Otherwise `setback` is set. */
int http_exchange(struct http *http, struct exchange *exchange, struct error *error);

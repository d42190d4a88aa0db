/*
 * libcurl, loaded on first use. It brings some thirty other libraries, and linking it would make
 * every command pay for them at its start.
 */
#pragma once

#include <curl/curl.h>

#include "base/error.h"

#define LIBCURL_FUNCTIONS(X)                                                                       \
    X(global_init)                                                                                 \
    X(easy_init)                                                                                   \
    X(easy_cleanup)                                                                                \
    X(easy_reset)                                                                                  \
    X(easy_setopt)                                                                                 \
    X(easy_getinfo)                                                                                \
    X(easy_header)                                                                                 \
    X(easy_strerror)                                                                               \
    X(multi_init)                                                                                  \
    X(multi_cleanup)                                                                               \
    X(multi_add_handle)                                                                            \
    X(multi_remove_handle)                                                                         \
    X(multi_perform)                                                                               \
    X(multi_poll)                                                                                  \
    X(multi_info_read)                                                                             \
    X(slist_append)                                                                                \
    X(slist_free_all)

#define LIBCURL_MEMBER(name) __typeof__(curl_##name) *name;

struct libcurl {
    LIBCURL_FUNCTIONS(LIBCURL_MEMBER)
};

/* This is never undone, since a name lookup that was given up may still be running. */
int libcurl_load(struct libcurl *curl, struct error *error);

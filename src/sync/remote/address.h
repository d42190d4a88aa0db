/* Where an S3 remote is, worked out from its URL, endpoint and region. */
#pragma once

#include "sync/remote/credentials.h"

#define S3_SCHEME "s3://"

struct s3_address {
    char bucket[64];
    char prefix[512]; /* empty, or ending in '/' */
};

int s3_address_parse(const char *url, struct s3_address *address, struct error *error);

const char *s3_region(const struct credentials *credentials);

/* Appends the HTTP URL of the bucket, with no last '/'. */
void put_bucket_url(struct buffer *url, const char *bucket, const struct credentials *credentials);

/* Appends `text` percent-encoded as signatures need it, but for the characters in `kept`. */
void put_url_encoded(struct buffer *url, const char *text, const char *kept);

/* Whether every byte is an ASCII letter, a digit or in `others`. */
bool is_made_of(struct slice text, const char *others);

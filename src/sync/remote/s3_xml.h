/* The two XML documents that an S3 server sends. Both are untrusted. */
#pragma once

#include "sync/remote/listing.h"

#define S3_LISTING_LIMIT (16 * MIB)
#define S3_CODE_SIZE 64

/*
 * Adds to `page` the objects of a ListObjectsV2 reply that lie under `prefix`, without it.
 * -EPROTO unless the reply is a whole listing that says whether and where it goes on.
 */
int s3_parse_listing(struct slice xml, const char *prefix, struct listing *page);

/* The code of an error reply, such as NoSuchKey: letters, digits and dots, or else "". */
void s3_parse_error(struct slice xml, char code[S3_CODE_SIZE]);

/*
 * What it takes to reach an S3 server. A command loads them, from its environment or a private
 * file and from nowhere else, and hands them to the daemon, which never looks for its own.
 * A directory remote needs none: all zeroes will do.
 */
#pragma once

#include "base/bytes.h"
#include "base/error.h"

/* Each is a C string, empty if it is not set. */
struct credentials {
    char access_key[256];     /* AWS_ACCESS_KEY_ID */
    char secret_key[256];     /* AWS_SECRET_ACCESS_KEY */
    char session_token[8192]; /* AWS_SESSION_TOKEN */
    char endpoint[512];       /* AWS_ENDPOINT_URL; without it, Amazon's own for the region */
    char region[64];          /* AWS_REGION; without it, us-east-1 */
    char ca_bundle[4096];     /* AWS_CA_BUNDLE, made absolute; without it, the system's */
};

#define AUTO_CREDENTIALS CLEANUP(credentials_wipe) struct credentials

void credentials_wipe(struct credentials *credentials);

/*
 * Each of these three replaces all of `credentials`. A value that is absent is no error here:
 * remote_open says what it lacks. -EINVAL for one that is too long or malformed.
 */
int credentials_from_environment(struct credentials *credentials, struct error *error);
int credentials_from_file(struct credentials *credentials, const char *path, struct error *error);
int credentials_from_text(struct credentials *credentials, struct slice text, struct error *error);

/* Appends NAME=value lines, the form of the file, for a request to the daemon or to be saved. */
void put_credentials(struct buffer *text, const struct credentials *credentials);

/*
 * Reads a small file that holds a secret. -EPERM unless it belongs to this user (to anyone, for
 * root) and nobody else may read or write it.
 */
int read_private_file(const char *path, struct buffer *content, struct error *error);

/* Frees a buffer that held a secret. */
#define AUTO_SECRET CLEANUP(secret_free) struct buffer

void secret_free(struct buffer *secret);

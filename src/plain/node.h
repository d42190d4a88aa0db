/*
 * An open plain file of any type. Nodes are reached one name at a time, through no symlink and no
 * mount, so nothing outside the directory is ever touched.
 */
#pragma once

#include "plain/copy.h"

struct node {
    struct copy *copy; /* NULL if it is closed */
    int fd;
    bool readable;      /* otherwise `fd` is O_PATH */
    bool lifted;        /* it has more permission than `status` says, until it is settled */
    bool is_staging;    /* we have made all that is in it, so none of that is a mount */
    struct stat status; /* as of opening or settling */
    char path[32];      /* leads to it, for the calls that refuse O_PATH */
};

#define AUTO_NODE CLEANUP(node_close) struct node

/* Puts a lifted mode back. It may be called again, and on all zeroes. */
void node_close(struct node *node);

int node_open_root(struct copy *copy, struct node *root);

/* `type` is a guess, or 0. -EXDEV if another file system is mounted there. */
int node_open(struct node *directory, const char *name, uint32_t type, struct node *node);

/* Replaces `directory` with a directory in it. After a failure it is unchanged. */
int node_enter(struct node *directory, const char *name);

/* Opens the directory at a path, as volume/path.h writes them. */
int node_open_directory(struct copy *copy, struct slice path, struct node *directory);

/*
 * Lifts the mode if that is what keeps us from reading, writing or searching our own file.
 * `wanted` has S_IRUSR, S_IWUSR or S_IXUSR.
 */
int node_grant(struct node *node, mode_t wanted);

/* Puts a lifted mode back, and reads `status` again. */
int node_settle(struct node *node);

/* Whether its size or modification time have moved on from `status`. */
bool node_has_moved(const struct node *node);

/* Make `fd` readable, or a new descriptor for writing, which is the result. */
int node_make_readable(struct node *node);
int node_open_for_writing(struct node *node);

/* Appends each name in the directory and a zero byte; in the root, all but the store's. */
int node_list(struct node *directory, bool is_root, struct buffer *names);

/* A symlink's target. */
int node_target(const struct node *node, struct buffer *target);

/* Puts back the modes that a crash left lifted. */
int nodes_mend(struct copy *copy);

/* Whether another file system is mounted on what `fd` is open on. */
bool is_mount_root(int fd, const struct stat *status, dev_t device);

/* As list_folder, but it leaves the directory's access time alone. */
int list_quietly(int directory, io_name_fn each, void *context);

/* Owners, modes, times and attributes, between the plain files and the store. */
#pragma once

#include "plain/node.h"

/* An inode at a moment of the main line. An inode number of 0 is none. */
struct state {
    uint64_t moment;
    struct inode inode;
};

/* Leaves `state` empty if the inode was not in the tree then. */
int state_load(struct copy *copy, uint64_t ino, uint64_t moment, struct state *state);

/* Changes to attributes, one after another: a string, whether it is present, and a string. */
struct attribute {
    struct slice name;
    bool present;
    struct slice value;
};

void put_attribute(struct buffer *list, struct attribute attribute);

/* Takes the first off the list. False at its end. */
bool attributes_next(struct decoder *list, struct attribute *attribute);

/*
 * Gives the inode that the node amounts to, and appends the changes that turn the attributes of
 * `known` into the node's. What `lacks` names stays as in `known`. The result is 1 if anything but
 * content differs from `known`, and otherwise 0.
 */
int metadata_read(struct node *node, const struct state *known, unsigned lacks, struct inode *inode,
                  struct buffer *changes);

struct dressing {
    const struct state *old; /* NULL to set everything; else only what differs from this */
    const struct state *new;
    bool times;     /* set them in any case */
    bool written;   /* a write may have taken its privileges away */
    unsigned lacks; /* updated */
};

/* Sets the metadata and settles the node. What cannot be set is reported, once for each kind. */
int metadata_write(struct node *node, struct dressing *dressing);

/* Reports that some of LACKS_ANY cannot be held, unless that has been said before. */
void metadata_report_lack(struct copy *copy, unsigned lacks);

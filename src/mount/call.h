/* What the handlers of the kernel's requests have in common. */
#pragma once

#include <fuse_lowlevel.h>

#include "mount/actors.h"
#include "mount/mount.h"
#include "mount/nodes.h"
#include "volume/live.h"

struct session {
    struct mount *mount;
    struct fuse_session *fuse;
    struct loop *loop;
    int ended;
    dev_t device;
    bool mounted;
    _Atomic bool greeted; /* the reply to the kernel's first request has gone */
    struct nodes nodes;
    struct actors actors;
};

struct call {
    fuse_req_t request;
    struct session *session;
    struct volume *volume;
    struct caller caller; /* only its ids, until call_identify */
    fuse_ino_t node;
    struct place place;
    int failure; /* the node is unknown */
};

struct call call_of(fuse_req_t request, fuse_ino_t node);

/* `work` replies and gives 0, or gives a negative errno, which is then the reply. */
#define SERVE(call, work)                                                                          \
    do {                                                                                           \
        int serve_result = (call)->failure ?: HEALING((call)->volume->store, work);                \
        if (serve_result < 0)                                                                      \
            fuse_reply_err((call)->request, -serve_result);                                        \
    } while (0)

void call_identify(struct call *call);

/* Readies a change to the call's place. -EROFS unless that is live. */
int call_act(struct call *call, struct act *act);

/* place_check, in a reader of its own. */
int call_check(struct call *call, unsigned want);

/* Gives the kernel one reference to `found`, which is `name` in the call's directory. */
int call_make_entry(struct call *call, struct slice name, const struct found *found,
                    struct fuse_entry_param *entry);

struct found call_found_live(const struct call *call, const struct inode *inode);

static inline bool call_is_remote(const struct call *call)
{
    return place_is_remote(call->volume, &call->place);
}

/* For such a call, catches up with the remote. -ESTALE if that removes the call's place. */
int call_refresh(struct call *call);

double lifetime_seconds(enum lifetime lifetime);
double call_attribute_seconds(const struct call *call);

/*
 * Makes the kernel ask for a node's attributes again, and ignore the answers that are on their way.
 * It is for changes whose reply carries none. Where the kernel only marks them as old by itself, a
 * late answer to an earlier question would stay in its cache.
 */
void call_forget_attributes(const struct call *call, fuse_ino_t node);

/* These reply and give 0, unless they say otherwise. */
int reply_done(struct call *call, int result); /* gives `result` if that is a failure */
int reply_entry(struct call *call, struct slice name, const struct found *found);

static inline void *handle_of(const struct fuse_file_info *file)
{
    return (void *)(uintptr_t)file->fh; // NOLINT(performance-no-int-to-ptr): libfuse's way
}

/* Each fills in its part of the table. */
void handlers_for_names(struct fuse_lowlevel_ops *ops);
void handlers_for_files(struct fuse_lowlevel_ops *ops);
void handlers_for_listings(struct fuse_lowlevel_ops *ops);
void handlers_for_attributes(struct fuse_lowlevel_ops *ops);

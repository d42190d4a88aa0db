/* Stating portable facts in an edit. */
#pragma once

#include "sync/portable.h"

/* All zeroes, but for the edit, is a new one. */
struct restater {
    struct edit *edit;
    struct inode old;         /* of the inode that the last fact was about; no mode if it is new */
    uint64_t reached;         /* of one that comes back: its ranges are stated up to here, */
    struct buffer attributes; /* and these attributes */
    bool has_state;
};

#define AUTO_RESTATER CLEANUP(restater_free) struct restater

void restater_free(struct restater *restater);

/* A fact_sink whose context is a restater. -EBADMSG if the fact does not fit what the line has. */
int restate(void *context, const struct fact *fact);

/* Call it after the last fact. */
int restate_finish(struct restater *restater);

/* States what makes the edit's line equal to a view of the edit's reader. */
int restate_view(struct edit *edit, struct view view);

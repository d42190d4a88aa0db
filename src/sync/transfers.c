#include "sync/transfers.h"

#include <assert.h>

static void *run(void *context)
{
    struct transfer *transfer = context;
    struct uplink *uplink = transfer->uplink;
    if (transfer->sending)
        transfer->result = sealed_create(uplink->sealed, uplink->patience, transfer->name.text,
                                         buffer_slice(&transfer->content), &transfer->error);
    else
        transfer->result = uplink_get(uplink, uplink->patience, transfer->name.text,
                                      &transfer->content, &transfer->error);
    return NULL;
}

/* Buffers go round, since fresh memory costs a page fault every 4 KiB. */
static void swap_buffers(struct buffer *a, struct buffer *b)
{
    struct buffer held = *a;
    *a = *b;
    *b = held;
}

static int start(struct transfers *transfers, struct uplink *uplink, uint64_t id,
                 struct object_name name, struct buffer *content)
{
    assert(!transfers_full(transfers));
    struct transfer *transfer =
        &transfers->slots[(transfers->first + transfers->count) % TRANSFER_WINDOW];
    buffer_clear(&transfer->content);
    *transfer = (struct transfer){id, name, transfer->content, uplink, .sending = content != NULL};
    if (content)
        swap_buffers(&transfer->content, content);
    TRY(-pthread_create(&transfer->thread, NULL, run, transfer));
    transfers->count++;
    return 0;
}

int transfers_get(struct transfers *transfers, struct uplink *uplink, uint64_t id,
                  struct object_name name)
{
    return start(transfers, uplink, id, name, NULL);
}

int transfers_create(struct transfers *transfers, struct uplink *uplink, uint64_t id,
                     struct object_name name, struct buffer *content)
{
    TRY(buffer_status(content));
    return start(transfers, uplink, id, name, content);
}

int transfers_finish(struct transfers *transfers, struct buffer *content, struct error *error)
{
    assert(transfers->count);
    struct transfer *transfer = &transfers->slots[transfers->first];
    pthread_join(transfer->thread, NULL);
    transfers->first = (transfers->first + 1) % TRANSFER_WINDOW;
    transfers->count--;
    if (transfer->result < 0)
        return error_set(error, transfer->result, "%s",
                         error_text(&transfer->error, transfer->result));
    if (content)
        swap_buffers(&transfer->content, content);
    return 0;
}

void transfers_free(struct transfers *transfers)
{
    while (transfers->count)
        transfers_finish(transfers, NULL, NULL);
    for (size_t i = 0; i < TRANSFER_WINDOW; i++)
        buffer_free(&transfers->slots[i].content);
}

#include "forged_log.h"

#include "crash/must.h"
#include "store/format.h"
#include "store/replay.h"

#define BLOW_LIMIT 4
#define BLOW_SIZE 4
#define SEGMENT_SIZE (8 * KIB)
#define SYNC_EVERY 5

static struct slice data_of(size_t size, size_t number)
{
    static uint8_t bytes[4 * DATA_BLOCK_SIZE + FORGED_RECORD_LIMIT];
    for (size_t i = bytes[1] ? sizeof bytes : 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)(i % 251);
    return slice_of(bytes + number, size % (4 * DATA_BLOCK_SIZE));
}

static void strike(struct disk *disk, const uint8_t blow[BLOW_SIZE])
{
    struct io *io = &disk->io;
    const char *path = disk->names.items[blow[0] % disk->names.count].path;
    if (!strstr(path, "/0"))
        return;
    int file = io->open(io, path, IO_WRITE);
    uint64_t size = 0;
    MUST(file >= 0 && io->size(io, file, &size) == 0);
    uint64_t offset = (blow[1] | (uint64_t)blow[2] << 8) % (size + 1);
    if (blow[3] == UINT8_MAX)
        MUST(io->truncate(io, file, offset) == 0);
    else
        MUST(io->write(io, file, offset, &(struct slice){blow + 3, 1}, 1) == 0);
    io->close(io, file);
}

void forge_log(struct disk *disk, uint64_t salt, struct slice input, struct forged_log *forged)
{
    struct decoder decoder = decoder_of(input);
    struct slice blows =
        get_bytes(&decoder, get_u8(&decoder) % (BLOW_LIMIT + 1) * (size_t)BLOW_SIZE);
    *forged = (struct forged_log){.blows = blows.size / BLOW_SIZE};

    struct log log;
    MUST(log_open(&log, &disk->io, IO_WRITE, salt) == 0);
    MUST(log_recover(&log, (struct log_point){0}, NULL) == 0);
    log.segment_size = SEGMENT_SIZE;
    while (forged->count < FORGED_RECORD_LIMIT) {
        struct slice data = data_of(get_varint(&decoder), forged->count);
        struct slice body = get_string(&decoder);
        struct record record;
        if (body.size == 0)
            break;
        MUST(log_append(&log, body, data, &record) == 0);
        forged->records[forged->count++] = (struct forged_record){record.position, body, data};
        MUST(forged->count % SYNC_EVERY || log_sync(&log) == 0);
    }
    log_close(&log);
    for (; blows.size; blows = slice_after(blows, BLOW_SIZE))
        strike(disk, blows.data);
}

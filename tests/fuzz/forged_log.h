/*
 * A log made from a fuzzer's input, with right checksums so that what lies behind them is reached.
 * The input is a byte that counts blows, four bytes for each blow, and then for each record the
 * size of its data, as a varint, and its body, as a string. A blow alters or cuts off a file once
 * the log is written.
 */
#pragma once

#include "crash/disk.h"

#define FORGED_RECORD_LIMIT 64

struct forged_log {
    size_t blows;
    size_t count;
    struct forged_record {
        uint64_t position;
        struct slice body; /* borrowed from the input */
        struct slice data;
    } records[FORGED_RECORD_LIMIT];
};

/* The disk has the folders of a store, and no log yet. */
void forge_log(struct disk *disk, uint64_t salt, struct slice input, struct forged_log *forged);

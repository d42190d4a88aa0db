/* Writes the logs of real workloads into a folder, as seeds in the form of forged_log.h. */
#include "crash/must.h"
#include "crash/steps.h"
#include "store/replay.h"

static const char *const scripts[] = {"w", "ww", "oa", "vn", "wtc", "mr", "wh", "wwR", "MwwwM"};

static int put_record(void *input, const struct record *record)
{
    put_varint(input, record->data_size);
    put_string(input, record_body(record));
    return 0;
}

static void put_log(struct buffer *input, const char *script, uint64_t seed)
{
    AUTO_RIG rig;
    rig_make(&rig, (struct geometry){0});
    for (size_t step = 0; script[step]; step++)
        MUST(step_run(&rig, script[step], seed, step) == 0);
    AUTO_READER reader;
    store_begin(rig.store, &reader);
    MUST(log_replay(reader.log, (struct log_point){0}, NO_SEGMENT,
                    &(struct replay){put_record, .context = input}) == 0);
}

int main(int count, char **arguments)
{
    MUST(count == 2 && chdir(arguments[1]) == 0);
    for (size_t seed = 0; seed < 2 * COUNT_OF(scripts); seed++) {
        AUTO_BUFFER input = {0};
        size_t blows = seed / COUNT_OF(scripts);
        put_u8(&input, (uint8_t)blows);
        put_random(&input, &(struct random){seed}, 4 * blows);
        put_log(&input, scripts[seed % COUNT_OF(scripts)], seed);
        char name[32];
        snprintf(name, sizeof name, "log-%zu", seed);
        FILE *file = fopen(name, "w");
        MUST(file && fwrite(input.data, input.size, 1, file) == 1 && fclose(file) == 0);
    }
    return 0;
}

/* The key object and the saved key, as given and with a right checksum, which anyone can make. */
#include <assert.h>
#include <sodium.h>

#include "sync/remote/master_key.h"

#define SUM_SIZE 16
#define COST_OFFSET 28
#define OBJECT_FIELDS_SIZE 148

/* Costs up to the bounds are allowed, but would leave no time for fuzzing. */
static bool is_cheap(struct slice object)
{
    struct decoder decoder = decoder_of(object);
    get_bytes(&decoder, COST_OFFSET + sizeof(uint32_t));
    uint32_t memory_kib = get_u32(&decoder);
    return memory_kib <= 64 || memory_kib > 1024 * 1024;
}

static void check(struct slice bytes)
{
    struct master_key key = {0};
    struct error error;
    int result = master_key_match(&key, bytes, &error);
    assert(result < 0);
    if (is_cheap(bytes)) {
        result = master_key_unwrap(&key, bytes, slice_text("passphrase"), &error);
        assert(result == -EBADMSG || result == -EPROTONOSUPPORT || result == -EKEYREJECTED);
    }
    if (master_key_load(&key, bytes, &error) == 0) {
        AUTO_BUFFER saved = {0};
        master_key_save(&key, &saved);
        assert(bytes.data && slice_equal(buffer_slice(&saved), bytes));
    }
}

static void check_enveloped(const char *magic, struct slice fields, size_t least_size)
{
    AUTO_BUFFER bytes = {0};
    put_bytes(&bytes, slice_text(magic));
    put_bytes(&bytes, fields);
    for (size_t i = fields.size; i < least_size; i++)
        put_u8(&bytes, 0);
    uint8_t sum[SUM_SIZE];
    crypto_generichash(sum, sizeof sum, bytes.data, bytes.size, NULL, 0);
    put_bytes(&bytes, slice_of(sum, sizeof sum));
    check(buffer_slice(&bytes));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check(slice_of(data, size));
    check_enveloped("yore-key", slice_of(data, size), 0);
    check_enveloped("yore-key", slice_of(data, size), OBJECT_FIELDS_SIZE);
    check_enveloped("yore-sec", slice_of(data, size), 0);
    return 0;
}

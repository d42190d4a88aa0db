#include "sync/heal.h"

#include "sync/ledger.h"
#include "sync/trunk.h"

int sync_fetch_blob(struct store *store, struct blob blob, size_t skip, uint8_t *data, size_t size,
                    struct error *error)
{
    AUTO_CONFIG config = {0};
    AUTO_UPLINK *uplink = NULL;
    TRY(config_load(store, &config, error));
    TRY(uplink_open(store, &config, &uplink, error));
    AUTO_LEDGER ledger = {.store = store};
    for (uint32_t done = 0; done < size;) {
        struct span span = {blob, (uint32_t)skip + done, .length = (uint32_t)size - done};
        int known = ledger_find(&ledger, BY_BLOB, &span);
        TRY(known ? known : error_set(error, -ENOENT, "the data was never sent to %s", config.url));
        struct data_range range = {span.object, 0, span.offset, span.length};
        int result = uplink_read(uplink, PATIENT, range, data + done, error);
        if (result == -ENOENT && trunk_learn(uplink, PATIENT, error) == 0)
            result = uplink_read(uplink, PATIENT, range, data + done, error);
        TRY(result == -ENODATA ? -ENOENT : result);
        done += span.length;
    }
    return 0;
}

/* The grammar of moments. Whatever is accepted can be written out and read again as the same. */
#include <assert.h>

#include "base/clock.h"
#include "volume/moment.h"

#define NOW (INT64_C(1800000000) * SECOND)

static bool same(const struct moment *a, const struct moment *b)
{
    if (a->kind != b->kind)
        return false;
    if (a->kind == MOMENT_CHANGE || a->kind == MOMENT_BACK)
        return a->number == b->number;
    if (a->kind == MOMENT_TIME || a->kind == MOMENT_AGO)
        return a->time == b->time;
    return a->kind == MOMENT_NOW || slice_equal(a->name, b->name);
}

static void check(int result, const struct moment *moment)
{
    assert(result == 0 || result == -EINVAL);
    if (result < 0)
        return;
    assert(moment->kind != MOMENT_BACK || moment->number > 0);
    assert(moment->kind != MOMENT_AGO || moment->time >= 0);
    AUTO_BUFFER text = {0};
    put_moment(&text, moment);
    struct moment again;
    result = moment_parse(buffer_slice(&text), &again);
    assert(result == 0 && same(moment, &again));
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3",
           1); /* it has hours that repeat, and that are missing */
    tzset();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct moment moment;
    check(moment_parse(slice_of(data, size), &moment), &moment);
    AUTO_BUFFER argument = {0};
    put_bytes(&argument, slice_of(data, size));
    check(moment_parse_argument(buffer_text(&argument), NOW, &moment), &moment);
    return 0;
}

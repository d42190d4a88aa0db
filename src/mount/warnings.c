#include "mount/warnings.h"

#include <stdio.h>
#include <syslog.h>

#include "base/text.h"

static void add_warning(void *context, const char *text)
{
    struct warnings *warnings = context;
    LOCKED(&warnings->lock);
    struct error *slot = &warnings->kept[warnings->count++ % WARNINGS_KEPT];
    snprintf(slot->text, sizeof slot->text, "%s", text);
    if (warnings->listener.report) {
        warnings->listener.report(warnings->listener.context, text);
        return;
    }
    AUTO_BUFFER escaped = {0};
    put_escaped(&escaped, slice_text(text));
    syslog(LOG_DAEMON | LOG_WARNING, "%s", buffer_text(&escaped));
}

struct reporter warnings_reporter(struct warnings *warnings)
{
    return (struct reporter){add_warning, warnings};
}

void warnings_set_listener(struct warnings *warnings, struct reporter listener)
{
    LOCKED(&warnings->lock);
    warnings->listener = listener;
}

int warnings_each(struct warnings *warnings, int (*each)(void *context, const char *text),
                  void *context)
{
    LOCKED(&warnings->lock);
    for (size_t i = warnings->count - min_u64(warnings->count, WARNINGS_KEPT); i < warnings->count;
         i++)
        TRY(each(context, warnings->kept[i % WARNINGS_KEPT].text));
    return 0;
}

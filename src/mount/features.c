#include "mount/mount.h"

/* Sync comes early: it refuses an unfinished join, and may be what the others read data through. */
static const struct feature *const features[] = {
    &feature_volume, &feature_sync, &feature_find,      &feature_change,
    &feature_plain,  &feature_pack, &feature_retention, &feature_check,
};

const struct request_type *features_find_request(const char *command)
{
    for (size_t i = 0; i < COUNT_OF(features); i++) {
        for (const struct request_type *type = features[i]->requests; type && type->command;
             type++) {
            if (strcmp(type->command, command) == 0)
                return type;
        }
    }
    return NULL;
}

int features_open(struct mount *mount, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(features); i++)
        TRY(features[i]->open ? features[i]->open(mount, error) : 0);
    return 0;
}

int features_start(struct mount *mount, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(features); i++)
        TRY(features[i]->start ? features[i]->start(mount, error) : 0);
    return 0;
}

void features_stop(struct mount *mount)
{
    for (size_t i = COUNT_OF(features); i-- > 0;) {
        if (features[i]->stop)
            features[i]->stop(mount);
    }
}

int features_close(struct mount *mount, struct error *error)
{
    int first = 0;
    for (size_t i = COUNT_OF(features); i-- > 0;) {
        struct error later;
        int result = features[i]->close ? features[i]->close(mount, first ? &later : error) : 0;
        first = first ? first : result;
    }
    return first;
}

int features_status(struct request *request, json_t *status)
{
    for (size_t i = 0; i < COUNT_OF(features); i++)
        TRY(features[i]->status ? features[i]->status(request, status) : 0);
    return 0;
}

#include "mount/request.h"

const struct feature feature_sync = {0};

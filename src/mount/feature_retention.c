#include "mount/request.h"

const struct feature feature_retention = {0};

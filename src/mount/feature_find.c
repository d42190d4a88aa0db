#include "mount/request.h"

const struct feature feature_find = {0};

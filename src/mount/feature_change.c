#include "mount/request.h"

const struct feature feature_change = {0};

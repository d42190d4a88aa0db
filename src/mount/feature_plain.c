#include "mount/request.h"

const struct feature feature_plain = {0};

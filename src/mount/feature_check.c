#include "mount/request.h"

const struct feature feature_check = {0};

#include "mount/request.h"

const struct feature feature_pack = {0};

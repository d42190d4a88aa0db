/* Programs whose working directory is in a directory, which a mount over it does not reach. */
#pragma once

#include "base/error.h"

/* Warns of those that can be seen. `absolute` is about to be mounted over. */
void shells_warn(const char *absolute, const struct reporter *reporter);

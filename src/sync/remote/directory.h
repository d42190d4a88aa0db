/* Requests to a directory, made with ordinary blocking calls on an errand's thread. */
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include "sync/remote/errand.h"

int directory_serve(struct errand *errand);

/* The rest is shared by directory.c, which explains boxes, and directory_list.c. */

#define BOXED ".object"
#define FOLDER_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

/* Whether the folder is a box. If so, `status` is that of its object. */
bool holds_object(int folder, struct stat *status);

/* Puts the whole listing in the errand's page. */
int directory_list(struct errand *errand, int root);

libyore(3)

# NAME

libyore - snapshots and versions of files in a running yore mount

# SYNOPSIS

```
#include <yore.h>

struct yore *yore_new(void);
void yore_free(struct yore *yore);
const char *yore_error(const struct yore *yore);

int yore_snapshot(struct yore *yore, const char *path,
                  const char *name, const char **moment);
int yore_versions(struct yore *yore, const char *path,
                  yore_version_fn each, void *context);
```

Compile and link with the flags from *pkg-config --cflags --libs yore*.

# DESCRIPTION

A *struct yore* holds the results of calls, for one thread at a time.

*yore_snapshot*() takes a snapshot of the file or tree at _path_. _name_ may be
NULL. Unless _moment_ is NULL, it receives a text that names the snapshot after @.

*yore_versions*() calls _each_ with the versions of _path_, newest first, until
that returns anything but 0. The header describes *struct yore_version*.

# RETURN VALUE

0 or more for success. Otherwise a negative errno, whose cause *yore_error*()
tells; -ENODEV means that the path is in no yore volume.

# SEE ALSO

*yore*(1)

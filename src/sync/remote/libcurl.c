#include "sync/remote/libcurl.h"

#include <dlfcn.h>
#include <stdbool.h>

#define LIBRARY "libcurl.so.4"

#define LOOK_UP(name)                                                                              \
    curl->name = dlsym(library, "curl_" #name);                                                    \
    complete &= curl->name != NULL;

int libcurl_load(struct libcurl *curl, struct error *error)
{
    void *library = dlopen(LIBRARY, RTLD_LAZY);
    if (!library)
        return error_set(error, -ELIBACC, "S3 needs libcurl; install it (%s)", dlerror());
    bool complete = true;
    LIBCURL_FUNCTIONS(LOOK_UP)
    if (!complete)
        return error_set(error, -ELIBBAD, "S3 needs a newer libcurl; install 7.87 or later");
    return curl->global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK ? 0 : -ENOMEM;
}

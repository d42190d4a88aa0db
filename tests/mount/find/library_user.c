/* Uses libyore as any program would: "snapshot PATH [NAME]", or "versions PATH LIMIT". */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/yore.h"

static int print_version(void *context, const struct yore_version *version)
{
    long *wanted = context;
    printf("%s %s %s %s %" PRId64 " %" PRIu64 " %" PRIu32 " %" PRIu32 "\n", version->moment,
           version->path, version->op, version->program, version->time, version->size, version->uid,
           version->flags);
    return version->struct_size < sizeof *version || --*wanted == 0;
}

int main(int argc, char **argv)
{
    struct yore *yore = yore_new();
    if (!yore || argc < 3)
        return EXIT_FAILURE;
    int result = 0;
    if (strcmp(argv[1], "snapshot") == 0) {
        const char *moment = "";
        result = yore_snapshot(yore, argv[2], argv[3], &moment);
        puts(moment);
    } else {
        long wanted = strtol(argv[3], NULL, 10);
        result = yore_versions(yore, argv[2], print_version, &wanted);
    }
    printf("%d %s\n", result, yore_error(yore));
    yore_free(yore);
    return EXIT_SUCCESS;
}

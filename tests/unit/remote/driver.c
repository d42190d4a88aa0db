/*
 * Lets tests/s3 call a remote: `driver URL HASTE patient|brief`. Each line of input is a call, as
 * "VERB [NAME [FILE|OFFSET]]", and each line of output its result in JSON. SIGUSR1 cancels.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>

#include "base/io.h"
#include "base/json.h"
#include "sync/remote/remote.h"

#define SIZE_LIMIT (16 * MIB)
#define RANGE_SIZE 4

struct call {
    struct remote *remote;
    enum patience patience;
    char verb[16];
    char name[256];
    char argument[1024];
    struct buffer output;
    struct error error;
};

static int put_name(void *context, const char *name, uint64_t size)
{
    put_format(context, "%s\n", name);
    return 0;
}

static int send_file(struct call *call, __typeof__(remote_put) *send)
{
    struct disk_io disk = disk_io_at(AT_FDCWD);
    AUTO_BUFFER bytes = {0};
    TRY(io_read_file(&disk.io, call->argument, SIZE_LIMIT, &bytes));
    return send(call->remote, call->patience, call->name, buffer_slice(&bytes), &call->error);
}

static int perform(struct call *call)
{
    struct slice verb = slice_text(call->verb);
    struct remote *remote = call->remote;
    struct error *error = &call->error;
    if (slice_is(verb, "prepare"))
        return remote_prepare(remote, error);
    if (slice_is(verb, "probe"))
        return remote_probe(remote, error);
    if (slice_is(verb, "put"))
        return send_file(call, remote_put);
    if (slice_is(verb, "create"))
        return send_file(call, remote_create);
    if (slice_is(verb, "get"))
        return remote_get(remote, call->patience, call->name, SIZE_LIMIT, &call->output, error);
    if (slice_is(verb, "range"))
        return remote_get_range(remote, call->patience, call->name,
                                strtoull(call->argument, NULL, 10), RANGE_SIZE, &call->output,
                                error);
    if (slice_is(verb, "delete"))
        return remote_delete(remote, call->patience, call->name, error);
    if (slice_is(verb, "list"))
        return remote_list(remote, call->patience, call->name, call->argument, put_name,
                           &call->output, error);
    return error_set(error, -ENOSYS, "unknown verb");
}

static void answer(struct call *call, int result)
{
    AUTO_JSON *reply = json_object();
    json_set_number(reply, "errno", -result);
    json_set_bytes(reply, "error", slice_text(call->error.text));
    json_set_bytes(reply, "output", buffer_slice(&call->output));
    json_set_number(reply, "retries", (int64_t)remote_counts(call->remote).retries);
    json_dumpf(reply, stdout, 0);
    putchar('\n');
    fflush(stdout);
}

static sigset_t cancel_signal(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    return signals;
}

static void *cancel_on_signal(void *remote)
{
    sigset_t signals = cancel_signal();
    int number;
    sigwait(&signals, &number);
    remote_cancel(remote);
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc != 4)
        return 2;
    const struct remote_options options = {.haste = (unsigned)strtoul(argv[2], NULL, 10)};
    AUTO_CREDENTIALS credentials;
    AUTO_REMOTE *remote = NULL;
    struct error error = {0};
    if (credentials_from_environment(&credentials, &error) < 0 ||
        remote_open(argv[1], &credentials, &options, &remote, &error) < 0) {
        fprintf(stderr, "%s\n", error.text);
        return 1;
    }
    sigset_t signals = cancel_signal();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    pthread_t canceller;
    if (pthread_create(&canceller, NULL, cancel_on_signal, remote) != 0)
        return 1;

    for (char line[2048]; fgets(line, sizeof line, stdin);) {
        struct call call = {remote, .patience = strcmp(argv[3], "brief") == 0 ? BRIEF : PATIENT};
        sscanf(line, "%15s %255s %1023s", call.verb, call.name, call.argument);
        answer(&call, perform(&call));
        buffer_free(&call.output);
    }
    kill(getpid(), SIGUSR1);
    pthread_join(canceller, NULL);
    return 0;
}

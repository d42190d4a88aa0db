/*
 * Control requests, from the socket to the reply, on a volume with some history. The first byte
 * says who asks: "o" for the owner, and anything else for another user, who must neither learn what
 * is in the closed directory nor alter it.
 */
#include <fcntl.h>
#include <sys/timerfd.h>

#include "crash/must.h"
#include "crash/steps.h"
#include "mount/request.h"
#include "volume/live.h"
#include "volume/path.h"

#define STRANGER 61001
#define PATIENCE (20 * MILLISECOND) /* for a request that follows the log for ever */
#define CLOSED "closed"
#define SECRET "hiddenword"

static const char script[] = "wwovhMwwwmra";

/* Those that stay within the volume. No made-up address or path is ever to be tried. */
static const char *const commands[] = {
    "check",    "clone",           "delete-clone", "clones", "conflicts", "diff",  "du",
    "log",      "merge",           "pack",         "policy", "prune",     "purge", "restore",
    "snapshot", "delete-snapshot", "snapshots",    "status", "undo",
};

static struct rig rig;
static struct mount mount; /* its features are open, and their threads are never started */
static struct disk *first_disk;
static struct buffer first_index;
static uint64_t closed_ino;
static uint64_t secret_ino;

static void make_secret(void)
{
    const struct caller root = {0};
    const struct act act = {&rig.volume, &root, MAIN_LINE};
    struct inode inode;
    struct outcome outcome;
    MUST(live_make(&act, ROOT_INO, slice_text(CLOSED), &(struct making){.mode = S_IFDIR | 0700},
                   &inode) == 0);
    closed_ino = inode.ino;
    MUST(live_make(&act, closed_ino, slice_text(SECRET), &(struct making){.mode = S_IFREG | 0666},
                   &inode) == 0);
    secret_ino = inode.ino;
    struct handle handle = {MAIN_LINE, secret_ino, PRESENT, .flags = O_RDWR};
    MUST(live_write(&act, &handle, 0, slice_text(SECRET "\n"), &outcome) == 0);
    MUST(live_make(&act, ROOT_INO, slice_text("open"), &(struct making){.mode = S_IFDIR | 0777},
                   &inode) == 0);
}

static void open_mount(void)
{
    static const struct daemon_options options;
    struct error error;
    rig_load(&rig, disk_after_kill(first_disk), buffer_slice(&first_index));
    MUST(rig_open(&rig) == 0);
    mount = (struct mount){.request = &options, .store = rig.store};
    MUST(volume_open(&mount.volume, rig.store,
                     &(struct volume_options){.separator = '@', .shared = true}) == 0);
    MUST(features_open(&mount, &error) == 0);
}

static void close_mount(void)
{
    struct error error;
    features_stop(&mount);
    MUST(features_close(&mount, &error) == 0);
    volume_close(&mount.volume);
    MUST(rig_close(&rig) == 0);
}

static void free_all(void)
{
    if (rig.store)
        close_mount();
    rig_free(&rig);
    disk_free(&first_disk);
    buffer_free(&first_index);
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    json_object_seed(1);
    rig_make(&rig, (struct geometry){0});
    MUST(rig_mount(&rig) == 0);
    rig.volume.next_ino = 2; /* numbers that a fuzzer can guess */
    make_secret();
    for (size_t step = 0; script[step]; step++)
        MUST(step_run(&rig, script[step], 0, step) == 0);
    MUST(rig_close(&rig) == 0);
    first_disk = disk_after_kill(rig.disk);
    rig_save_index(&rig, &first_index);
    return atexit(free_all);
}

static bool may_be_sent(const json_t *body)
{
    const char *command = json_get_text(body, "command");
    for (size_t i = 0; command && i < COUNT_OF(commands); i++) {
        if (strcmp(command, commands[i]) == 0)
            return true;
    }
    return !command || !features_find_request(command);
}

static void exchange(struct slice line, uid_t uid, struct buffer *reply)
{
    int ends[2];
    MUST(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    AUTO_CLOSE int client = ends[0];
    AUTO_CLOSE int server = ends[1];
    AUTO_CLOSE int timer = timerfd_create(CLOCK_MONOTONIC, 0);
    MUST(timerfd_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = PATIENCE}, NULL) == 0);
    MUST(write(client, line.data, line.size) == (ssize_t)line.size);

    struct request request = {.mount = &mount,
                              .volume = &mount.volume,
                              .peer = {0, uid, uid},
                              .socket = server,
                              .stopping = timer};
    request_serve(&request);
    uint8_t bytes[16 * KIB];
    for (ssize_t size = 0; (size = read(client, bytes, sizeof bytes)) > 0;)
        put_bytes(reply, slice_of(bytes, (size_t)size));
}

/* One JSON object a line, and only the last of them is not a row. */
static void check_form(struct slice reply)
{
    MUST(reply.size && reply.data);
    while (reply.size) {
        const uint8_t *end = memchr(reply.data, '\n', reply.size);
        MUST(end);
        size_t size = (size_t)(end - reply.data) + 1;
        AUTO_JSON *message = json_loadb((const char *)reply.data, size, JSON_ALLOW_NUL, NULL);
        reply = slice_after(reply, size);
        MUST(reply.size ? json_object_get(message, "row") != NULL
                        : json_object_get(message, "done") || json_object_get(message, "error"));
    }
}

static bool holds(struct slice bytes, const char *text)
{
    return memmem(bytes.data, bytes.size, text, strlen(text));
}

static bool secret_is_untouched(uint64_t since)
{
    AUTO_READER reader;
    store_begin(rig.store, &reader);
    struct view view = view_of(&reader, MAIN_LINE, PRESENT);
    struct inode closed;
    struct inode secret;
    return view_inode(view, closed_ino, &closed) == 0 && closed.change <= since &&
           view_inode(view, secret_ino, &secret) == 0 && secret.change <= since &&
           view_inode(view_at(view, secret.previous), secret_ino, &secret) == 0 && !secret.dropped;
}

static int note_write(void *written, enum disk_call call, const char *path)
{
    *(bool *)written |= call >= CALL_CREATE;
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_BUFFER line = {0};
    put_bytes(&line, slice_after(slice_of(data, size), size > 0));
    put_u8(&line, '\n');
    AUTO_JSON *body = json_loadb((const char *)line.data, line.size, 0, NULL);
    if (size == 0 || size > 16 * KIB || !may_be_sent(body))
        return 0;
    if (!rig.store)
        open_mount();

    bool written = false;
    rig.disk->hook = (struct disk_hook){note_write, &written};
    uint64_t head = store_head(rig.store);
    AUTO_BUFFER reply = {0};
    exchange(buffer_slice(&line), data[0] == 'o' ? 0 : STRANGER, &reply);
    rig.disk->hook = (struct disk_hook){0};
    check_form(buffer_slice(&reply));
    struct slice asked = buffer_slice(&line);
    bool echoed = holds(asked, SECRET) || holds(asked, "\\u") || holds(asked, "_base64");
    MUST(data[0] == 'o' ||
         ((echoed || !holds(buffer_slice(&reply), SECRET)) && secret_is_untouched(head)));
    if (written)
        close_mount();
    return 0;
}

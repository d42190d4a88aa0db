#include "store/format.h"

#include <inttypes.h>
#include <sys/random.h>
#include <xxhash.h>

#define MAGIC "yore store format "
#define UNFINISHED_FILE "format.new"
#define SPARE_FILE SPARE_FOLDER "/" FORMAT_FILE
#define UNFINISHED_SPARE_FILE SPARE_FOLDER "/" UNFINISHED_FILE
#define SIZE_LIMIT 4096

static void put_format_file(struct buffer *text, const struct format *format)
{
    put_format(text, MAGIC "%d\nvolume %016" PRIx64 "%016" PRIx64 "\n", FORMAT_VERSION,
               format->volume[0], format->volume[1]);
    put_format(text, "machine %08" PRIx32 "\nsalt %016" PRIx64 "\n", format->machine, format->salt);
    put_format(text, "checksum %016" PRIx64 "\n", (uint64_t)XXH3_64bits(text->data, text->size));
}

static uint64_t get_hex(struct decoder *decoder, const char *label, size_t digits)
{
    get_bytes(decoder, strlen(label));
    char text[17] = {0};
    slice_copy(text, get_bytes(decoder, digits));
    return strtoull(text, NULL, 16);
}

/* Takes the fields from where they would be; the file is good if it is what they give again. */
static int parse(struct slice fields, struct slice file, struct format *format)
{
    struct decoder decoder = decoder_of(fields);
    format->volume[0] = get_hex(&decoder, "\nvolume ", 16);
    format->volume[1] = get_hex(&decoder, "", 16);
    format->machine = (uint32_t)get_hex(&decoder, "\nmachine ", 8);
    format->salt = get_hex(&decoder, "\nsalt ", 16);
    AUTO_BUFFER expected = {0};
    put_format_file(&expected, format);
    TRY(buffer_status(&expected));
    return slice_equal(buffer_slice(&expected), file) ? 0 : -EBADMSG;
}

/* Lets pass what an interrupted format_create leaves, and what mkfs puts on an empty disk. */
static int refuse_strangers(void *context, const char *name)
{
    return strcmp(name, UNFINISHED_FILE) == 0 || strcmp(name, "lost+found") == 0 ? 0 : -ENOTEMPTY;
}

static int explain_absence(struct io *io, const char *path, struct error *error)
{
    int result = io->list(io, ".", refuse_strangers, NULL);
    if (result == 0)
        return error_set(error, -ENOENT, "%s is empty, not a yore store", path);
    if (result != -ENOTEMPTY)
        return error_system(error, result, "cannot list %s", path);
    AUTO_BUFFER spare = {0};
    if (io_read_file(io, SPARE_FILE, SIZE_LIMIT, &spare) == 0)
        return error_set(error, -EBADMSG, "the store %s has lost its format file; copy %s to %s",
                         path, SPARE_FILE, FORMAT_FILE);
    return error_set(error, -ENOTEMPTY,
                     "%s is not empty and is not a yore store; name an empty or new folder", path);
}

int format_read(struct io *io, const char *path, struct format *format, struct error *error)
{
    AUTO_BUFFER file = {0};
    int result = io_read_file(io, FORMAT_FILE, SIZE_LIMIT, &file);
    if (result == -ENOENT)
        return explain_absence(io, path, error);
    if (result < 0 && result != -EFBIG && result != -EISDIR)
        return error_system(error, result, "cannot read %s/%s", path, FORMAT_FILE);
    if (result < 0 || !slice_starts(buffer_slice(&file), slice_text(MAGIC)))
        return error_set(error, -EPROTONOSUPPORT,
                         "%s is not a yore store of any known format; it was left untouched", path);

    char *fields = NULL;
    unsigned long version = strtoul(buffer_text(&file) + strlen(MAGIC), &fields, 10);
    TRY(buffer_status(&file));
    if (version != FORMAT_VERSION)
        return error_set(error, -EPROTONOSUPPORT,
                         "the store %s has format version %lu, and this yore knows only %d; "
                         "use a newer yore",
                         path, version, FORMAT_VERSION);
    result = parse(slice_text(fields), buffer_slice(&file), format);
    if (result == -EBADMSG)
        return error_set(error, result, "the format file of the store %s is damaged; copy %s to %s",
                         path, SPARE_FILE, FORMAT_FILE);
    return result;
}

int format_write_durably(struct io *io, const char *path, struct slice content)
{
    int file = io->open(io, path, IO_CREATE);
    TRY(file);
    int result = io->truncate(io, file, 0);
    if (result == 0)
        result = io->write(io, file, 0, &content, 1);
    if (result == 0)
        result = io->sync(io, file);
    io->close(io, file);
    return result;
}

int format_ensure_folder(struct io *io, const char *name)
{
    int result = io->make_folder(io, name);
    TRY(result == -EEXIST ? 0 : result);
    return io->sync_folder(io, ".");
}

int format_write(struct io *io, const struct format *format)
{
    AUTO_BUFFER text = {0};
    put_format_file(&text, format);
    TRY(buffer_status(&text));

    TRY(format_write_durably(io, UNFINISHED_FILE, buffer_slice(&text)));
    TRY(io->rename(io, UNFINISHED_FILE, FORMAT_FILE));
    TRY(io->sync_folder(io, "."));
    TRY(format_ensure_folder(io, SPARE_FOLDER));
    TRY(format_write_durably(io, UNFINISHED_SPARE_FILE, buffer_slice(&text)));
    TRY(io->rename(io, UNFINISHED_SPARE_FILE, SPARE_FILE));
    return io->sync_folder(io, SPARE_FOLDER);
}

int format_create(struct io *io, const uint64_t volume[2], struct format *format)
{
    TRY(system_result(getrandom(format, sizeof *format, 0)));
    format->machine |= 1;
    if (volume[0] || volume[1])
        memcpy(format->volume, volume, sizeof format->volume);
    return format_write(io, format);
}

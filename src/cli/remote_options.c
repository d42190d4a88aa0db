#include "cli/remote_options.h"

#include <ctype.h>
#include <sodium.h>
#include <stdio.h>

#include "cli/arguments.h"

#define DEFAULT_INTERVAL (10 * SECOND)
#define LONGEST_INTERVAL 31536000.0 /* seconds */
#define SHORTEST_INTERVAL 0.01
#define LEAST_RATE KIB
#define LEAST_CACHE MIB
#define PASSPHRASE_VARIABLE "YORE_PASSPHRASE"

const struct command_option option_machine = {
    "name", 0, "MACHINE", "what the others call this machine; by default its host name"};
const struct command_option option_interval = {
    "interval", 0, "S", "seconds between syncs, by default 10; 0 to sync only when asked"};
const struct command_option option_rate = {"rate", 0, "SIZE",
                                           "send and receive at most this much a second, as 500K"};
const struct command_option option_cache = {"cache", 0, "SIZE",
                                            "for the mode lazy, the data to keep; by default 1G"};
const struct command_option option_credentials = {"credentials", 0, "FILE",
                                                  "read the AWS_ variables from this private file"};
const struct command_option option_passphrase_file = {"passphrase-file", 0, "FILE",
                                                      "read the passphrase from this private file"};

static int read_interval(struct invocation *call, int64_t *interval)
{
    const char *text = option_value(call, &option_interval);
    *interval = DEFAULT_INTERVAL;
    if (!text)
        return 0;
    char *end = NULL;
    double seconds = strtod(text, &end);
    if (!isdigit((unsigned char)text[0]) || *end || seconds > LONGEST_INTERVAL ||
        (seconds > 0 && seconds < SHORTEST_INTERVAL))
        return usage_error(call, "--interval takes seconds, from 0.01 to a year, or 0; not '%s'",
                           text);
    *interval = (int64_t)(seconds * (double)SECOND);
    return 0;
}

static int read_size(struct invocation *call, const struct command_option *option, uint64_t least,
                     uint64_t *size)
{
    static const char units[] = "KMGT";
    const char *text = option_value(call, option);
    if (!text)
        return 0;
    char *end = NULL;
    uint64_t number = strtoull(text, &end, 10);
    const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;
    unsigned shift = unit ? 10 * (unsigned)(unit - units + 1) : 0;
    end += unit != NULL;
    if (!isdigit((unsigned char)text[0]) ||
        (*end && strcmp(end, "B") != 0 && strcmp(end, "iB") != 0) ||
        number > (uint64_t)INT64_MAX >> shift || number << shift < least)
        return usage_error(call, "--%s takes a size of at least %s, as 500K, 20M or 2G; not '%s'",
                           option->name, least == KIB ? "1K" : "1M", text);
    *size = number << shift;
    return 0;
}

int remote_options_read(struct invocation *call, const char *url, struct uplink_config *config)
{
    const char *name = option_value(call, &option_machine);
    if (name && !machine_name_is_valid(slice_text(name)))
        return usage_error(call,
                           "'%s' cannot name a machine; use up to %d bytes of text, with no slash "
                           "and no dot at the start",
                           name, MACHINE_NAME_LIMIT);
    TRY(read_interval(call, &config->interval));
    TRY(read_size(call, &option_rate, LEAST_RATE, &config->rate));
    TRY(read_size(call, &option_cache, LEAST_CACHE, &config->cache_size));

    AUTO_BUFFER resolved = {0};
    int result = remote_resolve_url(url, &resolved, &call->error);
    call->misused = result == -EINVAL;
    TRY(result);
    if (resolved.size >= sizeof config->url)
        return usage_error(call, "the URL is too long");
    slice_copy(config->url, buffer_slice(&resolved));
    if (!remote_url_is_s3(config->url))
        return 0;
    const char *file = option_value(call, &option_credentials);
    return file ? credentials_from_file(&config->credentials, file, &call->error)
                : credentials_from_environment(&config->credentials, &call->error);
}

static int prompt(const char *question, struct buffer *answer)
{
    char *typed = getpass(question);
    if (!typed)
        return last_error();
    int result = buffer_set(answer, slice_text(typed));
    sodium_memzero(typed, strlen(typed));
    return result;
}

static int ask_for_passphrase(bool is_new, struct buffer *passphrase, struct error *error)
{
    if (!isatty(STDIN_FILENO))
        return error_set(error, -ENOKEY,
                         "a passphrase is needed; set " PASSPHRASE_VARIABLE
                         ", give --passphrase-file, or run this on a terminal");
    TRY(prompt(is_new ? "New passphrase (without it the remote is of no use): " : "Passphrase: ",
               passphrase));
    AUTO_SECRET again = {0};
    TRY(is_new ? prompt("Once more: ", &again) : 0);
    if (is_new && !slice_equal(buffer_slice(&again), buffer_slice(passphrase)))
        return error_set(error, -EKEYREJECTED, "the two passphrases differ; try again");
    return 0;
}

static int get_passphrase(void *call, bool is_new, struct buffer *passphrase, struct error *error)
{
    const char *file = option_value(call, &option_passphrase_file);
    char *variable = getenv(PASSPHRASE_VARIABLE);
    if (file) {
        TRY(read_private_file(file, passphrase, error));
        passphrase->size -= passphrase->size && passphrase->data[passphrase->size - 1] == '\n';
    } else {
        TRY(variable ? buffer_set(passphrase, slice_text(variable))
                     : ask_for_passphrase(is_new, passphrase, error));
    }
    if (variable) /* a daemon that is forked from here would show it in /proc for good */
        sodium_memzero(variable, strlen(variable));
    return 0;
}

struct passphrase_source passphrase_source_of(struct invocation *call)
{
    return (struct passphrase_source){get_passphrase, call};
}

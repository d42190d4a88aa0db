#include "volume/scope.h"

#include <fnmatch.h>

#include "volume/path.h"

static bool holds_byte(struct slice text, char byte)
{
    return text.size && memchr(text.data, byte, text.size);
}

/* "build/" means the same as "build". */
static struct slice without_last_slash(struct slice glob)
{
    return slice_of(glob.data, glob.size - (glob.size && glob.data[glob.size - 1] == '/'));
}

static struct slice without_first_slash(struct slice glob)
{
    return slice_after(glob, slice_starts(glob, slice_text("/")));
}

bool glob_is_valid(struct slice glob)
{
    struct slice rest = without_first_slash(glob);
    bool valid = rest.size && glob.size <= GLOB_LIMIT;
    while (valid && rest.size)
        valid = name_is_valid(path_next(&rest));
    return valid;
}

static bool name_matches(struct slice pattern, struct slice name)
{
    char pattern_text[GLOB_LIMIT + 1] = "";
    char name_text[NAME_LIMIT + 1] = "";
    if (pattern.size > GLOB_LIMIT || name.size > NAME_LIMIT)
        return false;
    slice_copy(pattern_text, pattern);
    slice_copy(name_text, name);
    return fnmatch(pattern_text, name_text, 0) == 0;
}

/* After a mismatch only the last `**` is tried again, which is enough and bounds the work. */
static bool glob_matches(struct slice glob, struct slice path)
{
    glob = without_last_slash(glob);
    bool can_retry = !holds_byte(glob, '/');
    glob = without_first_slash(glob);
    struct slice retry_glob = glob;
    struct slice retry_path = path;
    while (glob.size) {
        struct slice pattern = path_next(&glob);
        if (slice_is(pattern, "**") && glob.size) {
            can_retry = true;
            retry_glob = glob;
            retry_path = path;
        } else if (!path.size || !name_matches(pattern, path_next(&path))) {
            if (!can_retry || !retry_path.size)
                return false;
            path_next(&retry_path);
            glob = retry_glob;
            path = retry_path;
        }
    }
    return true;
}

bool scope_holds(const struct scope *scope, struct slice path)
{
    return path_within(path, scope->path) &&
           glob_matches(scope->glob, without_first_slash(slice_after(path, scope->path.size)));
}

static int compare_by_length(struct slice a, struct slice b)
{
    return compare_u64(a.size, b.size) ?: slice_compare(a, b);
}

int scope_compare(const struct scope *a, const struct scope *b)
{
    return compare_by_length(a->path, b->path) ?: compare_by_length(a->glob, b->glob);
}

void put_scope(struct buffer *buffer, const struct scope *scope)
{
    put_string(buffer, scope->path);
    put_string(buffer, scope->glob);
}

struct scope get_scope(struct decoder *decoder)
{
    struct scope scope = {.path = get_string(decoder)};
    scope.glob = get_string(decoder);
    decoder_require(decoder, !scope.glob.size || glob_is_valid(scope.glob));
    return scope;
}

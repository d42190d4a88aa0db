#include <sys/stat.h>

#include "cli/arguments.h"
#include "cli/browse/browser.h"
#include "volume/path.h"
#include "volume/volume.h"

static void browser_free(struct browser *browser)
{
    buffer_free(&browser->top);
    buffer_free(&browser->prefix);
    buffer_free(&browser->wanted);
    buffer_free(&browser->pane.text);
    history_free(&browser->history);
    tree_free(&browser->tree);
}

static bool is_directory(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

/* The top is the deepest directory of the subject that exists. The rest is to be selected. */
static int find_top(struct browser *browser)
{
    struct slice subject = slice_text(browser->subject);
    while (subject.size > 1 && subject.data[subject.size - 1] == '/')
        subject.size--;
    AUTO_BUFFER path = {0};
    TRY(buffer_set(&path, subject));
    while (path.size && !is_directory(buffer_text(&path)))
        path.size = path_parent(buffer_slice(&path)).size;
    AUTO_FREE char *top = realpath(path.size ? buffer_text(&path) : ".", NULL);
    if (!top)
        return error_system(&browser->call->error, last_error(), "cannot find '%s'",
                            browser->subject);
    AUTO_BUFFER rest = {0};
    put_bytes(&rest, slice_after(subject, min_u64(path.size + (path.size > 0), subject.size)));
    browser->follows = rest.size > 0;
    TRY(tree_reveal(browser, buffer_text(&rest)));
    return buffer_set(&browser->top, slice_text(top));
}

/* The root of a clone is a root too, so the mount point would not do. */
static int find_prefix(struct browser *browser)
{
    struct slice top = buffer_slice(&browser->top);
    struct slice root = top;
    AUTO_BUFFER special = {0};
    for (; root.size; root = path_parent(root)) {
        TRY(buffer_set(&special, root));
        put_format(&special, "/" SPECIAL_NAME "/at");
        if (is_directory(buffer_text(&special)))
            break;
    }
    return buffer_set(&browser->prefix, slice_after(top, min_u64(root.size + 1, top.size)));
}

static int run(struct invocation *call)
{
    CLEANUP(browser_free) struct browser browser = {call, .subject = path_operand(call, 0)};
    AUTO_JSON *request = json_pack("{s:s}", "command", "status");
    AUTO_JSON *status = NULL;
    TRY(request_call(call, browser.subject, request, &status));
    const char *separator = json_get_text(status, "separator");
    browser.separator = (char)(separator ? separator[0] : '@');
    TRY(require_known(call, browser.subject));
    TRY(find_top(&browser));
    TRY(find_prefix(&browser));

    TRY(screen_open(&call->error));
    screen_prompt("Reading the history...", "");
    int result = history_load(&browser);
    if (result == 0)
        result = browser_run(&browser);
    screen_close();
    return result;
}

const struct command command_browse = {
    .name = "browse",
    .usage = "[PATH]",
    .summary = "look through the past in the terminal",
    .details = "Shows a time line of PATH, by default this directory, and the tree as it was at\n"
               "the selected moment. Left and Right move through time, Up and Down through the\n"
               "files. / searches names and contents, r restores, and ? lists all the keys.\n",
    .example = "yore browse chapters",
    .max_operands = 1,
    .run = run,
};

/* What each key of the browser does. */
#include <curses.h>
#include <inttypes.h>

#include "cli/browse/browser.h"
#include "volume/path.h"

#define ESCAPE 27
#define DELETE 127

/* What a key has made out of date. */
enum stale {
    STALE_NOTHING,
    STALE_PANE,
    STALE_TREE, /* and the pane */
};

#define say(browser, ...) error_format(&(browser)->message, 0, __VA_ARGS__)

typedef bool (*stop_fn)(const struct browser *browser, const struct event *event);

static bool is_other_moment(const struct browser *browser, const struct event *event)
{
    return event->moment != browser_event(browser)->moment;
}

static bool is_other_column(const struct browser *browser, const struct event *event)
{
    const struct history *history = &browser->history;
    return screen_column(history, event->time) !=
               screen_column(history, browser_event(browser)->time) ||
           event == history->events.items ||
           event == &history->events.items[history->events.count - 1];
}

static bool is_about_selection(const struct browser *browser, const struct event *event)
{
    return is_other_moment(browser, event) &&
           (event->moment == PRESENT ||
            path_within(slice_text(event_path(&browser->history, event)),
                        buffer_slice(&browser->wanted)));
}

static bool is_found(const struct browser *browser, const struct event *event)
{
    return event->found;
}

static int go_to(struct browser *browser, size_t event, bool reveal)
{
    browser->event = event;
    const char *path = event_path(&browser->history, browser_event(browser));
    if (path[0] && (reveal || browser->follows))
        TRY(tree_reveal(browser, path));
    return STALE_TREE;
}

static int step(struct browser *browser, bool earlier, stop_fn is_stop, const char *what)
{
    const struct history *history = &browser->history;
    for (size_t i = browser->event; earlier ? ++i < history->events.count : i-- > 0;) {
        if (is_stop(browser, &history->events.items[i]))
            return go_to(browser, i, is_stop == is_found);
    }
    say(browser, "There is no %s %s.", earlier ? "earlier" : "later", what);
    return STALE_NOTHING;
}

static int step_to_snapshot(struct browser *browser, bool earlier)
{
    const struct history *history = &browser->history;
    size_t best = browser->event;
    for (size_t i = 0; i < history->snapshots.count; i++) {
        size_t event = history_find(history, history->snapshots.items[i].moment);
        bool beyond = earlier ? event > browser->event : event < browser->event;
        if (beyond && (best == browser->event || (earlier ? event < best : event > best)))
            best = event;
    }
    if (best == browser->event)
        say(browser, "There is no %s snapshot.", earlier ? "earlier" : "later");
    return go_to(browser, best, false);
}

static int select_next(struct browser *browser, bool up)
{
    struct tree *tree = &browser->tree;
    if (up ? tree->selected > 0 : tree->selected + 1 < tree->twigs.count)
        tree->selected += up ? SIZE_MAX : 1;
    browser->pane.first = 0;
    TRY(buffer_set(&browser->wanted, slice_text(tree_selection(tree))));
    return STALE_PANE;
}

static int toggle_directory(struct browser *browser)
{
    struct tree *tree = &browser->tree;
    struct slice path = slice_text(tree_selection(tree));
    TRY(buffer_set(&browser->wanted, path));
    if (map_find(&tree->opened, path_hash(path)))
        map_remove(&tree->opened, path_hash(path));
    else
        TRY(map_put_number(&tree->opened, path_hash(path), 1));
    return STALE_TREE;
}

/* Leaves `text` empty if the user backs out. */
static void read_text(struct browser *browser, const char *label, struct buffer *text)
{
    for (;;) {
        screen_prompt(label, buffer_text(text));
        int key = getch();
        if (key == ESCAPE || key == ERR)
            buffer_clear(text);
        if (key == ESCAPE || key == ERR || key == '\n' || key == KEY_ENTER)
            return;
        if (key == KEY_RESIZE)
            screen_draw(browser);
        if (key == KEY_BACKSPACE || key == DELETE) {
            while (text->size && (text->data[--text->size] & 0xc0) == 0x80)
                continue; /* the rest of one UTF-8 character */
        } else if (key >= ' ' && key <= UINT8_MAX) {
            put_u8(text, (uint8_t)key);
        }
    }
}

static int search(struct browser *browser)
{
    AUTO_BUFFER text = {0};
    read_text(browser, "Search: ", &text);
    if (text.size == 0)
        return STALE_NOTHING;
    screen_prompt("Searching for ", buffer_text(&text));
    size_t count = 0;
    bool by_name = false;
    TRY(history_search(browser, buffer_text(&text), &count, &by_name));
    if (count == 0) {
        say(browser, "No name or content has ever had '%s'.", buffer_text(&text));
        return STALE_NOTHING;
    }
    say(browser, "Found in %zu %s%s.%s", count, by_name ? "name" : "version",
        plural((int64_t)count), count == 1 ? "" : " n shows the next.");
    browser->event = 0;
    return step(browser, true, is_found, "match");
}

static int read_answer(struct browser *browser, const char *question, const char *subject)
{
    int key = KEY_RESIZE;
    while (key == KEY_RESIZE) {
        screen_draw(browser);
        screen_prompt(question, subject);
        key = getch();
    }
    return key;
}

static int restore(struct browser *browser)
{
    const struct tree *tree = &browser->tree;
    if (browser->event == 0 || tree->twigs.count == 0) {
        say(browser, "Go to an earlier moment first, and choose a file.");
        return STALE_NOTHING;
    }
    uint64_t moment = browser_event(browser)->moment;
    AUTO_BUFFER question = {0};
    put_format(&question, "Restore r%" PRIu64 "%s? (y/n) ", moment,
               tree->twigs.items[tree->selected].is_directory ? " and remove newer files" : "");
    if (read_answer(browser, buffer_text(&question), tree_selection(tree)) != 'y') {
        say(browser, "Nothing was restored.");
        return STALE_NOTHING;
    }
    AUTO_BUFFER path = {0};
    AUTO_JSON *request = json_pack("{s:s}", "command", "restore");
    TRY(request_set_moment(request, "at", &(struct moment){MOMENT_CHANGE, .number = moment}));
    TRY(request_call(browser->call, browser_path(browser, tree_selection(tree), false, &path),
                     request, NULL));
    say(browser, "Restored from r%" PRIu64 ". 'yore undo' takes that back.", moment);
    TRY(buffer_set(&browser->wanted, slice_text(tree_selection(tree))));
    TRY(history_load(browser));
    return STALE_TREE;
}

static bool is_about_time(int key)
{
    return key == KEY_LEFT || key == KEY_RIGHT || key == KEY_HOME || key == KEY_END ||
           (key > 0 && key < DELETE && strchr("<>,.[]nN", key));
}

static int move_in_time(struct browser *browser, int key)
{
    switch (key) {
    case '<':
    case '>':
        return step(browser, key == '<', is_other_column, "version");
    case ',':
    case '.':
        return step(browser, key == ',', is_about_selection, "version of this file");
    case '[':
    case ']':
        return step_to_snapshot(browser, key == '[');
    case 'n':
    case 'N':
        return step(browser, key == 'n', is_found, "match");
    case KEY_HOME:
    case KEY_END:
        return go_to(browser, key == KEY_END ? 0 : browser->history.events.count - 1, false);
    default:
        return step(browser, key == KEY_LEFT, is_other_moment, "version");
    }
}

static int press(struct browser *browser, int key)
{
    struct pane *pane = &browser->pane;
    switch (key) {
    case KEY_UP:
    case KEY_DOWN:
        return select_next(browser, key == KEY_UP);
    case '\n':
    case KEY_ENTER:
        return toggle_directory(browser);
    case '\t':
    case 'd':
        browser->shows_diff = !browser->shows_diff;
        pane->first = 0;
        return STALE_PANE;
    case KEY_PPAGE:
        pane->first -= min_u64(pane->first, screen_rows());
        return STALE_NOTHING;
    case KEY_NPAGE:
    case ' ':
        pane->first += screen_rows();
        return STALE_NOTHING;
    case '/':
        return search(browser);
    case 'r':
        return restore(browser);
    default:
        return is_about_time(key) ? move_in_time(browser, key) : STALE_NOTHING;
    }
}

static int waiting_key(void)
{
    nodelay(stdscr, true);
    int key = getch();
    nodelay(stdscr, false);
    return key;
}

int browser_run(struct browser *browser)
{
    for (int stale = STALE_TREE;;) {
        /* A held arrow key must not queue up a listing for every moment that it passes. */
        int key = waiting_key();
        if (stale == STALE_TREE && !is_about_time(key)) {
            TRY(tree_load(browser));
            if (browser->wanted.size == 0)
                TRY(buffer_set(&browser->wanted, slice_text(tree_selection(&browser->tree))));
            stale = STALE_PANE;
        }
        if (key == ERR) {
            TRY(stale ? pane_load(browser) : 0);
            stale = STALE_NOTHING;
            screen_draw(browser);
            key = getch();
        }
        if (key == 'q' || key == ERR)
            return 0;
        if (key == KEY_RESIZE)
            continue;
        browser->message.text[0] = browser->call->error.text[0] = 0;
        bool pages = key == KEY_PPAGE || key == KEY_NPAGE || key == ' ';
        browser->shows_help = key == '?' ? !browser->shows_help : browser->shows_help && pages;
        int result = press(browser, key);
        if (result < 0)
            say(browser, "%s", error_text(&browser->call->error, result));
        TRY(browser->history.events.count ? 0 : result);
        result = result < 0 ? STALE_TREE : result;
        stale = result > stale ? result : stale;
    }
}

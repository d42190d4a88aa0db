/* Draws the browser. Every name and every byte of content is escaped on its way to the terminal. */
#include <curses.h>
#include <inttypes.h>
#include <wchar.h>

#include "base/text.h"
#include "cli/browse/browser.h"
#include "volume/path.h"

#define TAB_WIDTH 4
#define LINE_LIMIT (4 * KIB) /* more than any screen can show */
#define ESCAPE_DELAY_MS 50

enum row {
    ROW_TITLE,
    ROW_BARS,
    ROW_MARKS,
    ROW_EVENT,
    ROW_HEADINGS,
    ROW_BODY
};
enum colour {
    RED = 1,
    GREEN,
    YELLOW,
    CYAN
};

static const char help[] = "Left, Right    one version earlier, later\n"
                           "< >            jump along the time line\n"
                           ", .            earlier, later version of this file\n"
                           "[ ]            earlier, later snapshot\n"
                           "Home, End      the oldest version, now\n"
                           "Up, Down       choose a file\n"
                           "Enter          open or close a directory\n"
                           "Tab, d         content, or diff against now\n"
                           "PgUp, PgDn     scroll this pane\n"
                           "/              search names, or else contents\n"
                           "n N            next older, newer match\n"
                           "r              restore, after asking\n"
                           "q              leave\n"
                           "\n"
                           "-  deleted since that moment\n"
                           "*  changed since that moment\n";

int screen_open(struct error *error)
{
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        return error_set(error, -ENOTTY,
                         "the browser needs a terminal; in a script, use 'yore log'");
    if (!newterm(NULL, stdout, stdin))
        return error_set(error, -ENOTTY, "this kind of terminal is unknown; check TERM");
    cbreak();
    noecho();
    keypad(stdscr, true);
    set_escdelay(ESCAPE_DELAY_MS);
    if (output_has_colour() && start_color() == OK && use_default_colors() == OK) {
        init_pair(RED, COLOR_RED, -1);
        init_pair(GREEN, COLOR_GREEN, -1);
        init_pair(YELLOW, COLOR_YELLOW, -1);
        init_pair(CYAN, COLOR_CYAN, -1);
    }
    return 0;
}

void screen_close(void)
{
    endwin();
    delscreen(set_term(NULL));
}

size_t screen_rows(void)
{
    return LINES > ROW_BODY + 1 ? (size_t)(LINES - ROW_BODY - 1) : 1;
}

size_t screen_column(const struct history *history, int64_t time)
{
    double span = (double)history->latest - (double)history->earliest;
    double share = span > 0 ? ((double)time - (double)history->earliest) / span : 1;
    return (size_t)(share * (COLS - 1));
}

static attr_t coloured(enum colour colour)
{
    return (attr_t)COLOR_PAIR(colour);
}

/* Draws at the cursor, and stops before column `end`. */
static void draw_escaped(struct slice text, int end, attr_t look)
{
    int row = getcury(stdscr);
    attron((int)look);
    uint32_t character = 0;
    size_t size = 0;
    for (struct slice rest = text; (size = text_decode(rest, &character));) {
        int cells = wcwidth((wchar_t)character);
        if (getcury(stdscr) != row || getcurx(stdscr) + abs(cells) > end)
            break;
        addnwstr(&(wchar_t){cells < 0 ? L'?' : (wchar_t)character}, 1);
        rest = slice_after(rest, size);
    }
    attroff((int)look);
    if (getcury(stdscr) != row)
        move(row, COLS - 1);
}

static void draw(struct slice raw, int end, attr_t look)
{
    AUTO_BUFFER escaped = {0};
    put_escaped(&escaped, raw);
    draw_escaped(buffer_slice(&escaped), end, look);
}

static void draw_text(const char *text, int end, attr_t look)
{
    if (getcurx(stdscr) < COLS - 1)
        draw(slice_text(text), end, look);
}

static void draw_title(const struct browser *browser)
{
    const struct history *history = &browser->history;
    AUTO_BUFFER count = {0};
    put_format(&count, " %zu of %zu", history->events.count - max_u64(browser->event, 1),
               history->events.count - 1);
    int end = COLS - (int)count.size;
    move(ROW_TITLE, 0);
    draw(buffer_slice(&browser->top), end, A_BOLD);
    if (move(ROW_TITLE, end) == OK)
        draw(buffer_slice(&count), COLS, A_NORMAL);
}

/* Taller by one step for twice as many versions. */
static wchar_t bar_of(size_t count)
{
    const wchar_t *bars = MB_CUR_MAX > 1 ? L"▁▂▃▄▅▆▇█" : L".:-=+*%#";
    size_t height = 0;
    for (; count > 1 && bars[height + 1]; count /= 2)
        height++;
    return bars[height];
}

static void draw_time_line(const struct browser *browser)
{
    const struct history *history = &browser->history;
    AUTO_FREE size_t *counts = calloc((size_t)COLS, sizeof *counts);
    for (size_t i = 1; counts && i < history->events.count; i++)
        counts[screen_column(history, history->events.items[i].time)]++;
    attron((int)coloured(CYAN));
    for (int column = 0; counts && column < COLS; column++) {
        if (counts[column])
            mvaddnwstr(ROW_BARS, column, &(wchar_t){bar_of(counts[column])}, 1);
    }
    attroff((int)coloured(CYAN));
    mvhline(ROW_MARKS, 0, ACS_HLINE, COLS);
    for (size_t i = 0; i < history->snapshots.count; i++) {
        size_t event = history_find(history, history->snapshots.items[i].moment);
        mvaddch(ROW_MARKS, (int)screen_column(history, history->events.items[event].time),
                'S' | coloured(GREEN) | A_BOLD);
    }
    mvaddch(ROW_MARKS, (int)screen_column(history, browser_event(browser)->time),
            '^' | A_REVERSE | A_BOLD);
}

static void draw_event(const struct browser *browser)
{
    const struct history *history = &browser->history;
    const struct event *event = browser_event(browser);
    AUTO_BUFFER when = {0};
    move(ROW_EVENT, 0);
    if (browser->event) {
        put_format(&when, "r%" PRIu64 "  ", event->moment);
        put_local_time(&when, event->time);
        put_format(&when, "  ");
        draw(buffer_slice(&when), COLS, coloured(YELLOW));
    }
    draw_text(event_text(history, event), COLS, A_NORMAL);
}

static void draw_headings(const struct browser *browser, int split)
{
    const struct history *history = &browser->history;
    mvhline(ROW_HEADINGS, 0, ACS_HLINE, COLS);
    mvaddch(ROW_HEADINGS, split, ACS_TTEE);
    mvvline(ROW_BODY, split, ACS_VLINE, (int)screen_rows());
    for (size_t i = history->snapshots.count; i-- > 0;) {
        const struct landmark *snapshot = &history->snapshots.items[i];
        if (history_find(history, snapshot->moment) == browser->event) {
            move(ROW_HEADINGS, 0);
            draw_text("snapshot ", split, coloured(GREEN));
            draw_text(text_at(&history->texts, snapshot->name), split, coloured(GREEN));
            break;
        }
    }
    mvaddch(ROW_HEADINGS, split + 1, ' ');
    draw_text(browser->shows_help ? "keys" : tree_selection(&browser->tree), COLS, A_BOLD);
    if (browser->shows_diff && !browser->shows_help)
        draw_text(", from then to now", COLS, A_NORMAL);
    draw_text(" ", COLS, A_NORMAL);
}

static void draw_tree(struct browser *browser, int split)
{
    struct tree *tree = &browser->tree;
    size_t rows = screen_rows();
    tree->first = min_u64(tree->first, tree->selected);
    if (tree->selected >= tree->first + rows)
        tree->first = tree->selected - rows + 1;
    for (size_t i = tree->first; i < min_u64(tree->twigs.count, tree->first + rows); i++) {
        const struct twig *twig = &tree->twigs.items[i];
        enum fate fate = twig_fate(browser, twig);
        attr_t look = fate == FATE_SAME ? A_NORMAL : coloured(fate == FATE_CHANGED ? YELLOW : RED);
        AUTO_BUFFER line = {0};
        put_format(&line, "%c %*s", " *-"[fate], (int)min_u64(2 * twig->depth, (size_t)split / 2),
                   "");
        put_bytes(&line, path_name(slice_text(text_at(&tree->paths, twig->path))));
        put_format(&line, "%s%*s", twig->is_directory ? "/" : "", split, "");
        move(ROW_BODY + (int)(i - tree->first), 0);
        draw(buffer_slice(&line), split, look | (i == tree->selected ? A_REVERSE : A_NORMAL));
    }
}

static attr_t look_of_hunk_line(struct slice line)
{
    if (slice_starts(line, slice_text("@")))
        return coloured(CYAN);
    if (slice_starts(line, slice_text("+")))
        return coloured(GREEN);
    return slice_starts(line, slice_text("-")) ? coloured(RED) : A_NORMAL;
}

static void draw_pane(struct browser *browser, int left)
{
    struct pane *pane = &browser->pane;
    struct slice text = browser->shows_help ? slice_text(help) : buffer_slice(&pane->text);
    size_t count = 0;
    for (struct slice rest = text; rest.size; take_line(&rest))
        count++;
    pane->first = min_u64(pane->first, count - min_u64(count, screen_rows()));
    for (size_t i = 0; text.size && i < pane->first + screen_rows(); i++) {
        struct slice line = take_line(&text);
        if (i < pane->first)
            continue;
        AUTO_BUFFER shown = {0};
        line.size -= line.size && line.data[line.size - 1] == '\r';
        line.size = min_u64(line.size, LINE_LIMIT);
        put_content_line(&shown, line, TAB_WIDTH);
        move(ROW_BODY + (int)(i - pane->first), left);
        draw_escaped(buffer_slice(&shown), COLS,
                     pane->is_diff && !browser->shows_help ? look_of_hunk_line(line) : A_NORMAL);
    }
}

void screen_prompt(const char *label, const char *text)
{
    move(LINES - 1, 0);
    clrtoeol();
    draw_text(label, COLS - 1, A_BOLD);
    draw_text(text, COLS - 1, A_NORMAL);
    curs_set(1);
    refresh();
}

void screen_draw(struct browser *browser)
{
    erase();
    curs_set(0);
    if (LINES <= ROW_BODY + 1 || COLS < 20) {
        draw_text("The window is too small.", COLS, A_NORMAL);
        refresh();
        return;
    }
    int split = COLS / 3 < 40 ? COLS / 3 : 40;
    draw_title(browser);
    draw_time_line(browser);
    draw_event(browser);
    draw_headings(browser, split);
    draw_tree(browser, split);
    draw_pane(browser, split + 2);
    move(LINES - 1, 0);
    if (browser->message.text[0])
        draw_text(browser->message.text, COLS - 1, A_BOLD);
    else
        draw_text("Left/Right time  Up/Down files  Tab diff  / search  r restore  ? help  q quit",
                  COLS - 1, A_DIM);
    refresh();
}

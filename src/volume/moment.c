/*
 * Each form has a scanner, which reads its shape through a decoder and so fails stickily. Text that
 * has the shape of a form but an impossible value, such as a 30th of February, is refused; it never
 * falls through to being a snapshot's name.
 */
#include "volume/moment.h"

#include <inttypes.h>
#include <strings.h>

#include "base/clock.h"

#define SNAPSHOT_NAME_LIMIT 200
#define FRACTION_DIGITS 9
#define SHORTEST_UNIX_TIME INT64_C(100000000) /* the first with nine digits */

/* In seconds. */
#define MINUTE INT64_C(60)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define WEEK (7 * DAY)

/* What a calendar and a clock on the wall show. */
struct civil_time {
    int year;
    int month;
    int day;
    int hour;
    int minute;
    int second;
    int64_t nanosecond;
    bool zoned;
    int64_t offset; /* seconds east of UTC, if zoned */
};

struct span {
    const char *name;
    int64_t seconds;
};

static const struct span named_spans[] = {
    {"yesterday", DAY}, {"lastweek", WEEK}, {"lastmonth", 30 * DAY}, {NULL, 0}};

static const struct span short_units[] = {{"s", 1},   {"min", MINUTE}, {"h", HOUR},
                                          {"d", DAY}, {"w", WEEK},     {NULL, 0}};

static const struct span long_units[] = {{"second", 1},   {"sec", 1},     {"minute", MINUTE},
                                         {"min", MINUTE}, {"hour", HOUR}, {"day", DAY},
                                         {"week", WEEK},  {NULL, 0}};

static bool is_letter(uint8_t byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z');
}

static bool at_end(const struct decoder *text)
{
    return !text->failed && text->rest.size == 0;
}

static bool skip(struct decoder *text, const char *expected)
{
    bool found = slice_starts(text->rest, slice_text(expected));
    if (found)
        get_bytes(text, strlen(expected));
    return found;
}

static bool skip_any_case(struct decoder *text, const char *word)
{
    size_t length = strlen(word);
    bool found = text->rest.size && text->rest.size >= length &&
                 strncasecmp((const char *)text->rest.data, word, length) == 0;
    if (found)
        get_bytes(text, length);
    return found;
}

static void expect(struct decoder *text, const char *expected)
{
    decoder_require(text, skip(text, expected));
}

static size_t count_digits(const struct decoder *text)
{
    size_t count = 0;
    while (count < text->rest.size && text->rest.data[count] >= '0' &&
           text->rest.data[count] <= '9')
        count++;
    return count;
}

/* Reads exactly `count` digits, at least one. False if they do not fit: `number` is then full. */
static bool scan_digits(struct decoder *text, size_t count, uint64_t *number)
{
    decoder_require(text, count > 0 && count_digits(text) >= count);
    struct slice digits = get_bytes(text, count);
    *number = 0;
    for (size_t i = 0; i < digits.size; i++) {
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, digits.data[i] - '0', number)) {
            *number = UINT64_MAX;
            return false;
        }
    }
    return true;
}

/* Reads a number of `count` digits, saturating. */
static int64_t scan_number(struct decoder *text, size_t count)
{
    uint64_t number = 0;
    scan_digits(text, count, &number);
    return (int64_t)min_u64(number, INT64_MAX);
}

static int scan_pair(struct decoder *text)
{
    return (int)scan_number(text, 2);
}

static int scan_pair_after(struct decoder *text, const char *separator)
{
    expect(text, separator);
    return scan_pair(text);
}

/* An optional fraction of a second, in nanoseconds. */
static int64_t scan_fraction(struct decoder *text)
{
    if (!skip(text, "."))
        return 0;
    size_t count = count_digits(text);
    decoder_require(text, count <= FRACTION_DIGITS);
    int64_t fraction = scan_number(text, count);
    for (; count < FRACTION_DIGITS; count++)
        fraction *= 10;
    return fraction;
}

/* The seconds in the span that is named next, or 0. */
static int64_t scan_span(struct decoder *text, const struct span *spans)
{
    while (spans->name && !skip_any_case(text, spans->name))
        spans++;
    decoder_require(text, spans->name != NULL);
    return spans->seconds;
}

static int64_t saturate(__int128 time)
{
    return time > INT64_MAX ? INT64_MAX : time < INT64_MIN ? INT64_MIN : (int64_t)time;
}

static struct moment moment_at(int64_t seconds, int64_t nanoseconds)
{
    return (struct moment){.kind = MOMENT_TIME,
                           .time = saturate((__int128)seconds * SECOND + nanoseconds)};
}

static struct moment moment_ago(int64_t count, int64_t unit)
{
    return (struct moment){.kind = MOMENT_AGO, .time = saturate((__int128)count * unit * SECOND)};
}

static int64_t local_offset(time_t time)
{
    struct tm local = {0};
    localtime_r(&time, &local);
    return local.tm_gmtoff;
}

/*
 * The offset under which this zone's clocks show `wall`. Where they change, the earlier offset
 * wins: a repeated time is its first occurrence, and a skipped one is read as if they had not.
 * mktime leaves both cases to chance.
 */
static int64_t offset_showing(time_t wall)
{
    int64_t before = local_offset(wall - DAY);
    int64_t after = local_offset(wall + DAY);
    bool changed = local_offset(wall - before) != before && local_offset(wall - after) == after;
    return changed ? after : before;
}

static int moment_from_civil(const struct civil_time *civil, struct moment *moment)
{
    struct tm fields = {
        .tm_year = civil->year - 1900,
        .tm_mon = civil->month - 1,
        .tm_mday = civil->day,
        .tm_hour = civil->hour,
        .tm_min = civil->minute,
        .tm_sec = civil->second,
    };
    time_t wall = timegm(&fields);
    /* timegm carries whatever is out of range into the next field. */
    if (fields.tm_mon != civil->month - 1 || fields.tm_mday != civil->day ||
        fields.tm_hour != civil->hour || fields.tm_min != civil->minute ||
        fields.tm_sec != civil->second)
        return -EINVAL;
    int64_t offset = civil->zoned ? civil->offset : offset_showing(wall);
    *moment = moment_at(wall - offset, civil->nanosecond);
    return 0;
}

/* 14:05, 14:05:09 or 14:05:09.25 */
static void scan_clock(struct decoder *text, struct civil_time *civil)
{
    civil->hour = scan_pair(text);
    civil->minute = scan_pair_after(text, ":");
    if (skip(text, ":")) {
        civil->second = scan_pair(text);
        civil->nanosecond = scan_fraction(text);
    }
}

/* Nothing, Z, +01, +0100 or +01:00 */
static void scan_zone(struct decoder *text, struct civil_time *civil)
{
    civil->zoned = !at_end(text);
    if (!civil->zoned || skip(text, "Z"))
        return;
    bool west = skip(text, "-");
    if (!west)
        expect(text, "+");
    int hours = scan_pair(text);
    int minutes = skip(text, ":") || !at_end(text) ? scan_pair(text) : 0;
    decoder_require(text, hours < 24 && minutes < 60);
    civil->offset = (west ? -1 : 1) * (hours * HOUR + minutes * MINUTE);
}

/* A form returns 0, -EINVAL, or this if the text has another shape. */
#define OTHER_FORM 1

static int parse_counted(struct decoder text, struct moment *moment)
{
    bool back = skip(&text, "~");
    if (!back)
        expect(&text, "r");
    size_t count = count_digits(&text);
    bool padded = count > 1 && text.rest.data[0] == '0';
    uint64_t number = 0;
    bool fits = scan_digits(&text, count, &number);
    if (!at_end(&text))
        return OTHER_FORM;
    if (!fits || padded || (back && number == 0))
        return -EINVAL;
    *moment = (struct moment){.kind = back ? MOMENT_BACK : MOMENT_CHANGE, .number = number};
    return 0;
}

static int parse_unix_time(struct decoder text, struct moment *moment)
{
    size_t count = count_digits(&text);
    decoder_require(&text, count == 9 || count == 10);
    int64_t seconds = scan_number(&text, count);
    int64_t fraction = scan_fraction(&text);
    if (!at_end(&text))
        return OTHER_FORM;
    *moment = moment_at(seconds, fraction);
    return 0;
}

static int parse_date(struct decoder text, struct moment *moment)
{
    struct civil_time civil = {.year = (int)scan_number(&text, 4), .month = 1, .day = 1};
    int *fields[] = {&civil.month, &civil.day, &civil.hour, &civil.minute, &civil.second};
    size_t given = 0;
    while (given < COUNT_OF(fields) && skip(&text, "-"))
        *fields[given++] = scan_pair(&text);
    if (given == COUNT_OF(fields) && slice_starts(text.rest, slice_text("."))) {
        civil.nanosecond = scan_fraction(&text);
        scan_zone(&text, &civil);
    }
    return at_end(&text) ? moment_from_civil(&civil, moment) : OTHER_FORM;
}

static void scan_day(struct decoder *text, const char *separator, struct civil_time *civil)
{
    civil->year = (int)scan_number(text, 4);
    civil->month = scan_pair_after(text, separator);
    civil->day = scan_pair_after(text, separator);
}

static int parse_iso_8601(struct decoder text, struct moment *moment)
{
    struct civil_time civil = {0};
    scan_day(&text, "-", &civil);
    decoder_require(&text, skip(&text, "T") || skip(&text, " "));
    scan_clock(&text, &civil);
    scan_zone(&text, &civil);
    return at_end(&text) ? moment_from_civil(&civil, moment) : OTHER_FORM;
}

static int parse_samba(struct decoder text, struct moment *moment)
{
    struct civil_time civil = {.zoned = true};
    expect(&text, "GMT-");
    scan_day(&text, ".", &civil);
    civil.hour = scan_pair_after(&text, "-");
    civil.minute = scan_pair_after(&text, ".");
    civil.second = scan_pair_after(&text, ".");
    return at_end(&text) ? moment_from_civil(&civil, moment) : OTHER_FORM;
}

static int parse_relative(struct decoder text, struct moment *moment)
{
    size_t digits = count_digits(&text);
    int64_t count = digits ? scan_number(&text, digits) : 1;
    int64_t unit = scan_span(&text, digits ? short_units : named_spans);
    if (digits)
        decoder_require(&text, skip_any_case(&text, "-ago"));
    if (!at_end(&text))
        return OTHER_FORM;
    *moment = moment_ago(count, unit);
    return 0;
}

static int parse_now(struct decoder text, struct moment *moment)
{
    if (!skip_any_case(&text, "now") || !at_end(&text))
        return OTHER_FORM;
    *moment = (struct moment){.kind = MOMENT_NOW};
    return 0;
}

static int parse_snapshot(struct slice name, struct moment *moment)
{
    if (name.size == 0 || name.size > SNAPSHOT_NAME_LIMIT || !is_letter(name.data[0]) ||
        memchr(name.data, '/', name.size) || memchr(name.data, 0, name.size))
        return -EINVAL;
    *moment = (struct moment){.kind = MOMENT_SNAPSHOT, .name = name};
    return 0;
}

int moment_parse(struct slice text, struct moment *moment)
{
    static int (*const forms[])(struct decoder, struct moment *) = {
        parse_counted, parse_unix_time, parse_date, parse_iso_8601,
        parse_samba,   parse_relative,  parse_now,
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        int result = forms[i](decoder_of(text), moment);
        if (result != OTHER_FORM)
            return result;
    }
    return parse_snapshot(text, moment);
}

static int parse_phrase(struct decoder text, struct moment *moment)
{
    int64_t count = scan_number(&text, count_digits(&text));
    expect(&text, " ");
    int64_t unit = scan_span(&text, long_units);
    skip_any_case(&text, "s");
    if (!skip_any_case(&text, " ago") || !at_end(&text))
        return OTHER_FORM;
    *moment = moment_ago(count, unit);
    return 0;
}

static int parse_time_of_day(struct decoder text, int64_t now, struct moment *moment)
{
    time_t seconds = clock_split(now).tv_sec;
    struct tm today = {0};
    localtime_r(&seconds, &today);
    struct civil_time civil = {
        .year = today.tm_year + 1900, .month = today.tm_mon + 1, .day = today.tm_mday};
    scan_clock(&text, &civil);
    return at_end(&text) ? moment_from_civil(&civil, moment) : OTHER_FORM;
}

int moment_parse_argument(const char *text, int64_t now, struct moment *moment)
{
    struct slice bytes = slice_text(text);
    int result = parse_phrase(decoder_of(bytes), moment);
    if (result == OTHER_FORM)
        result = parse_time_of_day(decoder_of(bytes), now, moment);
    return result == OTHER_FORM ? moment_parse(bytes, moment) : result;
}

static void put_time(struct buffer *buffer, int64_t time)
{
    struct timespec split = clock_split(time);
    if (split.tv_sec >= SHORTEST_UNIX_TIME) {
        put_format(buffer, "%" PRId64 ".%09ld", (int64_t)split.tv_sec, split.tv_nsec);
        return;
    }
    struct tm utc = {0};
    gmtime_r(&split.tv_sec, &utc);
    char text[RFC3339_SIZE];
    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &utc);
    put_format(buffer, "%s.%09ldZ", text, split.tv_nsec);
}

void put_moment(struct buffer *buffer, const struct moment *moment)
{
    switch (moment->kind) {
    case MOMENT_CHANGE:
        put_format(buffer, "r%" PRIu64, moment->number);
        break;
    case MOMENT_BACK:
        put_format(buffer, "~%" PRIu64, moment->number);
        break;
    case MOMENT_TIME:
        put_time(buffer, moment->time);
        break;
    case MOMENT_AGO:
        /* Only a saturated span has a fraction, and rounding up saturates it again. */
        put_format(buffer, "%" PRId64 "s-ago",
                   moment->time / SECOND + (moment->time % SECOND != 0));
        break;
    case MOMENT_NOW:
        put_bytes(buffer, slice_text("now"));
        break;
    case MOMENT_SNAPSHOT:
        put_bytes(buffer, moment->name);
        break;
    }
}

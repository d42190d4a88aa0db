"""Moments given as times. A shifted clock lets a daemon make changes at chosen dates."""

import time
from datetime import datetime, timezone

from harness import at, instant, read, within

CENTRAL_EUROPE = "CET-1CEST,M3.5.0,M10.5.0/3"
MINUTE, HOUR, DAY = 60, 3600, 86400


def unix(utc):
    return datetime.fromisoformat(utc + "Z").timestamp()


def save_at(new_volume, saves):
    """A volume, not mounted, whose file `f` got each text a little after its Unix time."""
    volume = new_volume()
    for text, clock in saves.items():
        volume.mount(clock=clock)
        (volume.path / "f").write_text(text)
        volume.unmount()
    return volume


def assert_reads(volume, expected):
    assert {moment: read(at(volume.path / "f", moment)) for moment in expected} == expected


def test_fractions_of_a_second_tell_saves_apart(volume, mnt):
    (mnt / "f").write_text("one")
    first = instant()
    (mnt / "f").write_text("two")
    second = instant()
    (mnt / "f").write_text("three")
    for moment, text in [(first, "one"), (second, "two")]:
        seconds, fraction = moment.split(".")
        date = datetime.fromtimestamp(int(seconds), timezone.utc)
        assert_reads(volume, dict.fromkeys([
            moment, f"{seconds}.{fraction[:3]}", f"{date:%Y-%m-%d-%H-%M-%S}.{fraction}",
            f"{date:%Y-%m-%dT%H:%M:%S}.{fraction}Z"], text))


def test_missing_fields_of_a_date_take_their_first_value(new_volume):
    volume = save_at(new_volume, {
        "year": unix("2020-12-31T23:58:00"), "month": unix("2021-01-01T00:01:00"),
        "day": unix("2021-03-01T00:01:00"), "hour": unix("2021-03-21T00:01:00"),
        "minute": unix("2021-03-21T14:01:00"), "second": unix("2021-03-21T14:05:10"),
        "later": unix("2021-03-21T14:07:00")}).mount()
    assert_reads(volume, {
        "2020": "ENOENT", "2021": "year", "2021-03": "month", "2021-03-21": "day",
        "2021-03-21-14": "hour", "2021-03-21-14-05": "minute", "2021-03-21-14-05-59": "second",
        "2021-03-21T14:05": "minute", "2021-03-21 14:05:59": "second", "2022": "later"})


def test_unix_times_have_nine_or_ten_digits(new_volume):
    volume = save_at(new_volume, {"nine": 999_999_000, "ten": 1_000_000_500}).mount()
    assert_reads(volume, {"999999999": "nine", "1000000000.25": "nine", "1000001000": "ten",
                          "01000001000": "ENOENT", "1000001000.": "ENOENT"})


def test_a_time_without_a_zone_is_in_the_daemons(new_volume):
    volume = save_at(new_volume, {
        f"{hour} UTC": unix(f"2021-01-15T{hour}:00:00") for hour in (10, 11, 12)})
    volume.mount(zone=CENTRAL_EUROPE)
    assert_reads(volume, {
        "2021-01-15-11-30": "10 UTC", "2021-01-15T11:30": "10 UTC",
        "2021-01-15T11:30Z": "11 UTC", "GMT-2021.01.15-11.30.00": "11 UTC",
        "2021-01-15T11:30+01:00": "10 UTC", "2021-01-15T11:30:00-01:00": "12 UTC",
        "2021-01-15 17:00:00+05:30": "11 UTC"})


def test_a_time_in_a_command_is_in_the_callers_zone(new_volume):
    volume = save_at(new_volume, {
        "x" * size: unix(f"2021-01-15T{hour}:00:00") for size, hour in [(1, 10), (2, 11), (3, 12)]})
    volume.mount(zone=CENTRAL_EUROPE)
    for zone, sizes in [("UTC0", [3]), (CENTRAL_EUROPE, [3, 2]), ("WEST1", [])]:
        rows = volume.log("--since", "2021-01-15T11:30", path="f", env={"TZ": zone})
        assert [row["size"] for row in rows] == sizes, zone


def test_a_repeated_hour_means_its_first_occurrence(new_volume):
    volume = save_at(new_volume, {"summer": unix("2021-10-31T00:10:00"),
                                  "winter": unix("2021-10-31T01:10:00")})
    volume.mount(zone=CENTRAL_EUROPE)
    assert_reads(volume, {"2021-10-31T03:00": "winter", "2021-10-31T02:30": "summer",
                          "2021-10-31-02-59-59": "summer", "2021-10-31T02:30+01:00": "winter"})


def test_relative_times(new_volume):
    ages = {"31 days": 31 * DAY, "29 days": 29 * DAY + 12 * HOUR, "7 days": 7 * DAY + HOUR,
            "6 days": 7 * DAY - HOUR, "25 hours": 25 * HOUR, "23 hours": 23 * HOUR,
            "an hour": HOUR, "5 minutes": 5 * MINUTE}
    volume = save_at(new_volume, {text: time.time() - age for text, age in ages.items()}).mount()
    (volume.path / "f").write_text("present")
    assert_reads(volume, {
        "30s-ago": "5 minutes", "10min-ago": "an hour", "600s-ago": "an hour",
        "2h-ago": "23 hours", "3d-ago": "6 days", "1w-ago": "7 days", "5w-ago": "ENOENT",
        "yesterday": "25 hours", "lastweek": "7 days", "lastmonth": "31 days",
        "Yesterday": "25 hours", "LASTWEEK": "7 days", "2H-Ago": "23 hours"})
    for since in ("10min-ago", "10 minutes ago"):
        assert [row["size"] for row in volume.log("--since", since, path="f")] == [7, 9]


def test_a_future_time_names_nothing_until_it_has_come(mnt):
    def read_early():
        soon = time.time() + 1
        path = at(mnt / "f", f"{soon:.3f}")
        return soon, path, read(path)

    (mnt / "f").write_text("text")
    soon, path, early = within(0.9, read_early)
    assert early == "ENOENT"
    time.sleep(max(0, soon - time.time()) + 0.05)
    assert read(path) == "text"


def test_a_clock_that_steps_neither_reorders_nor_hides_history(new_volume):
    now = time.time()
    volume = save_at(new_volume, {"1": now - DAY, "22": now + 400 * DAY, "333": now - 400 * DAY})
    volume.drop_index()
    volume.mount()
    (volume.path / "f").write_text("4444")
    rows = volume.log(path="f")
    assert [row["size"] for row in rows] == [4, 3, 2, 1]
    assert_reads(volume, {"now": "4444", "~1": "333", "~2": "22", "~3": "1"})
    assert_reads(volume, {row["moment"]: str(row["size"]) * row["size"] for row in rows})

"""Times are read as people have them, in any time zone. Python's datetime is the oracle."""

import json
import time
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import orc

from tcl_spark import InputError, fit, generate
from tcl_spark.ingest.values.times import TimeRules

UTC = timezone.utc
FIRST, LAST = datetime(2022, 3, 13, 2, 30), datetime(2022, 11, 6, 13, 30)  # days on which New York's clocks changed
MOMENTS = [FIRST + timedelta(days=7 * week) for week in range(34)] + [LAST]
ENDS = {"src": np.arange(len(MOMENTS)) % 5, "dst": 5 + np.arange(len(MOMENTS)) % 3}
NAIVE, ZONED, DATES = [FIRST, LAST], [FIRST.replace(tzinfo=UTC), LAST.replace(tzinfo=UTC)], [FIRST.date(), LAST.date()]


def epoch(moment, per_second=1):
    return int(moment.replace(tzinfo=UTC).timestamp()) * per_second


def written(path, times, separator=","):
    rows = (separator.join(map(str, (n % 5, 5 + n % 3, value))) + "\n" for n, value in enumerate(times))
    path.write_text(separator.join(["src", "dst", "at\n"]) + "".join(rows))
    return path


def span_of(source, engine="local", **options):
    """The source's first and last time, as an output would hold them."""
    model = fit(source, time="at", public="at", method="tcl", engine=engine, **options)
    kind, clock = generate(model, engine="local").to_arrow()["time"].type, model.events.clock
    units = [clock.origin + clock.tick * end for end in (clock.first, clock.last)]
    if pa.types.is_date(kind):
        return pa.array(units, pa.timestamp("us")).cast(kind).to_pylist()
    return (
        [unit / 10**clock.time.digits for unit in units] if kind == pa.float64() else pa.array(units, kind).to_pylist()
    )


@pytest.fixture
def in_new_york(monkeypatch, engine, request):
    spark = request.getfixturevalue("spark") if engine == "spark" else None
    if spark:
        spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "America/New_York")
        time.tzset()
        yield
    time.tzset()
    if spark:
        spark.conf.unset("spark.sql.session.timeZone")


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("%Y-%m-%d %H:%M:%S", NAIVE),
        ("%Y-%m-%dT%H:%M:%S.%fZ", ZONED),
        ("%Y-%m-%d %H:%M:%S UTC", ZONED),
        ("%Y-%m-%d %H:%M-05:30", [moment + timedelta(hours=5.5) for moment in ZONED]),
        ("%Y/%m/%d %H:%M", NAIVE),
        ("%Y%m%dT%H%M%SZ", ZONED),
        ("%d.%m.%Y %H:%M", NAIVE),
        ("%-m/%-d/%Y %-I:%M %p", NAIVE),
        ("%m/%d/%y %H:%M", NAIVE),
        ("%-m/%-d/%Y, %-I:%M:%S\u202f%p", NAIVE),
        ("%d-%b-%y %H:%M", NAIVE),
        ("%B %-d, %Y at %-I:%M %p", NAIVE),
        ("%d%b%Y:%H:%M:%S", NAIVE),
        ("%a %b %e %H:%M:%S %Y", NAIVE),
        ("%a %b %d %H:%M:%S +0000 %Y", ZONED),
        ("%a, %d %b %Y %H:%M:%S GMT", ZONED),
        ("%d/%b/%Y:%H:%M:%S -0000", ZONED),
        ("%Y%m%d%H", [moment.replace(minute=0) for moment in NAIVE]),
        ("%Y%m%d%H%M", NAIVE),
        ("%d-%b-%y %I.%M.%S %p", NAIVE),
        ("%Y-%m-%d-%H.%M.%S.%f", NAIVE),
        ("%d/%m/%Y %Hh%M", NAIVE),
        ("%Y\u5e74%-m\u6708%-d\u65e5 %H:%M", NAIVE),
        ("%m/%d/%Y %-I %p", [moment.replace(minute=0) for moment in NAIVE]),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (CET)", [moment - timedelta(hours=1) for moment in ZONED]),
        ("%Y-%m-%d %H:%M:%S UTC-1", [moment + timedelta(hours=1) for moment in ZONED]),
        ("%Y%m%d%H%M%S000", NAIVE),
        ("%Y%m%d_%H%M%S", NAIVE),
        ("%-dth of Sept. %Y", [date(2022, 9, 1), date(2022, 9, 30)]),
        ("%Y-%m-%d", DATES),
        ("%Y%m%d", DATES),
        ("%d/%m/%Y", DATES),
    ],
)
def test_usual_text_needs_no_format(tmp_path, pattern, expected):
    texts = [moment.strftime(pattern) for moment in MOMENTS if moment.day < 31 or "Sept" not in pattern]
    assert span_of(written(tmp_path / "e.csv", texts, ";")) == expected


@pytest.mark.parametrize("pattern", ["%Y-%j %H:%M", "%a %B %d %y (%I.%M%p)", "%F|%T [%%]"])
def test_a_format_settles_other_text(tmp_path, pattern):
    source = written(tmp_path / "e.csv", (moment.strftime(pattern) for moment in MOMENTS))
    with pytest.raises(InputError, match=r"column 'at' holds no times .* --time-format"):
        span_of(source)
    assert span_of(source, time_format=pattern) == NAIVE


@pytest.mark.parametrize(
    ("unit", "power"), [("seconds", 0), ("milliseconds", 3), ("microseconds", 6), ("nanoseconds", 9)]
)
def test_an_epoch_stays_a_number_of_its_unit(tmp_path, unit, power):
    times = [epoch(moment, 10**power) + 1 for moment in MOMENTS]
    source = written(tmp_path / "e.csv", times)
    assert span_of(source) == [times[0], times[-1]]
    assert fit(source, time="at", public="at", engine="local").events.clock.time.epoch == unit


@pytest.mark.parametrize("mark", ".,")
def test_a_spreadsheets_day_numbers_need_a_flag(tmp_path, mark):
    days = [(moment - datetime(1899, 12, 30)) / timedelta(days=1) for moment in MOMENTS]
    source = written(tmp_path / "e.csv", (f"{day:.8f}".replace(".", mark) for day in days), ";")
    with pytest.raises(InputError, match="--time-format spreadsheet or --time-format steps"):
        span_of(source)
    assert span_of(source, time_format="spreadsheet") == NAIVE
    assert span_of(source, time_format="steps") == pytest.approx([days[0], days[-1]])
    assert span_of(written(tmp_path / "whole.csv", map(int, days)), time_format="spreadsheet") == DATES


@pytest.mark.parametrize("pattern", ["%d%m%Y", "%y%m%d", "%Y%m"])
def test_digits_that_may_be_a_date_need_a_pattern(tmp_path, pattern):
    source = written(tmp_path / "e.csv", (moment.strftime(pattern) for moment in MOMENTS))
    with pytest.raises(InputError, match=f"--time-format {pattern}, or else --time-format steps"):
        span_of(source)
    assert span_of(source, time_format=pattern) == [day if "d" in pattern else day.replace(day=1) for day in DATES]


def test_a_pattern_that_fits_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no times that fit '%Y-%j'"):
        span_of(written(tmp_path / "e.csv", range(40)), time_format="%Y-%j")


def test_decimals_keep_their_fractions():
    times = pa.array([f"{epoch(moment)}.25" for moment in MOMENTS]).cast(pa.decimal128(12, 2))
    assert span_of(pa.table(ENDS | {"at": times})) == [epoch(FIRST) + 0.25, epoch(LAST) + 0.25]


def test_times_with_and_without_a_zone_need_a_flag(tmp_path, engine):
    source = written(tmp_path / "e.csv", [*MOMENTS[:-1], f"{LAST}+02:00"])
    with pytest.raises(InputError, match=r"with a zone and times without one\. Give --assume-utc"):
        span_of(source, engine, skip_bad_rows=True)
    assert span_of(source, engine, assume_utc=True) == [ZONED[0], ZONED[1] - timedelta(hours=2)]


def test_a_short_year_that_may_come_first_needs_a_pattern(tmp_path):
    source = written(tmp_path / "e.csv", (moment.strftime("%y/%m/%d") for moment in MOMENTS))
    with pytest.raises(InputError, match="could come first or last"):
        span_of(source)
    assert span_of(source, time_format="%y/%m/%d") == DATES


@pytest.mark.parametrize("years", [(1941, 2004), (1950, 1965), (1998, 2003), (2020, 2035)])
def test_short_years_lie_together(tmp_path, years):
    days = [date(year, 12, 13 + year % 18) for year in range(years[0], years[1] + 1)]
    assert span_of(written(tmp_path / "e.csv", (day.strftime("%m/%d/%y") for day in days))) == [days[0], days[-1]]


def test_what_only_a_late_row_shows_is_read_again(tmp_path):
    early = 6000 * [0]
    numbers = written(tmp_path / "numbers.csv", [1_600_000_000 + n for n in early] + ["1.7000000005E9"])
    assert span_of(numbers) == [1_600_000_000.0, 1_700_000_000.5]
    dates = written(tmp_path / "dates.csv", ["01/03/2022" for _ in early] + ["13/03/2022"])
    assert span_of(dates) == [FIRST.date().replace(day=1), FIRST.date()]


@pytest.mark.parametrize(("dates", "doubt"), [(["01/02/2022"], "either order"), (["13/02/2022", "02/13/2022"], "both")])
def test_a_doubtful_order_of_day_and_month_stops_the_job(tmp_path, dates, doubt):
    source = written(tmp_path / "e.csv", dates * 3)
    with pytest.raises(InputError, match=f"column 'at' .*{doubt}.* of day and month"):
        span_of(source, skip_bad_rows=True)
    assert span_of(source, time_format="%d/%m/%Y", skip_bad_rows=True)[0].month == 2


@pytest.mark.parametrize("bad", ["", "soon", "2022-02-30 00:00:00", "2022-03-13 24:00:00", "1647138600"])
def test_a_bad_time_is_a_bad_row(tmp_path, bad):
    source = written(tmp_path / "e.csv", [*MOMENTS, bad])
    with pytest.raises(InputError, match=r"found a missing or bad time in .* 1 bad row.*--skip-bad-rows"):
        span_of(source)
    assert span_of(source, skip_bad_rows=True) == NAIVE


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (pa.timestamp("us"), NAIVE),
        (pa.timestamp("ns"), NAIVE),
        (pa.timestamp("ms", "Asia/Tokyo"), ZONED),
        (pa.date32(), DATES),
    ],
    ids=str,
)
@pytest.mark.cluster
def test_the_types_of_parquet_keep_their_kind(tmp_path, engine, in_new_york, kind, expected):
    table = pa.table(ENDS | {"at": pa.array(MOMENTS).cast(kind, safe=False)})
    pq.write_table(table, tmp_path / "e.parquet")
    assert span_of(tmp_path / "e.parquet", engine) == span_of(table) == expected


def test_other_sources_of_timestamps(tmp_path):
    frame = pd.DataFrame(ENDS | {"at": MOMENTS})
    pq.write_table(
        pa.table(frame), tmp_path / "int96.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    orc.write_table(pa.table(frame), tmp_path / "e.orc")
    rows = frame.astype({"at": str}).to_dict("records")
    (tmp_path / "e.json").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert span_of(tmp_path / "int96.parquet") == ZONED
    for source in (frame, tmp_path / "e.orc", tmp_path / "e.json", written(tmp_path / "e.txt", MOMENTS, " ")):
        assert span_of(source, src="src", dst="dst") == NAIVE


@pytest.mark.parametrize("engine", ["spark"], indirect=True)
def test_the_types_of_spark_keep_their_kind(spark, engine, in_new_york):
    frame = spark.createDataFrame([(1, 2, str(FIRST)), (2, 3, str(LAST))], "src int, dst int, text string")
    for column, expected in (("timestamp(text || 'Z')", ZONED), ("cast(text as timestamp_ntz)", NAIVE)):
        assert span_of(frame.selectExpr("src", "dst", f"{column} as at"), engine) == expected


@given(
    st.lists(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1)), min_size=1), st.none() | st.integers(-1439, 1439)
)
def test_iso_text_is_read_alike_beside_a_bad_row(moments, minutes):
    """A chunk that has one is read in parts, and any other by a cast."""
    zone = UTC if minutes is None else timezone(timedelta(minutes=minutes))
    texts = [(moment if minutes is None else moment.replace(tzinfo=zone)).isoformat() for moment in moments]
    start = datetime.fromtimestamp(0, UTC)
    expected = [(moment.replace(tzinfo=zone) - start) // timedelta(microseconds=1) for moment in moments]
    alone, beside = (TimeRules().read(pa.array(rows)) for rows in (texts, [*texts, "?"]))
    assert alone.units.tolist() == beside.units[:-1].tolist() == expected
    assert beside.is_bad.tolist() == [False] * len(texts) + [True]
    assert beside.seen == alone.seen


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "when"}, "has no column 'when' for --time"),
        ({"time": "dst", "src": "src", "dst": "dst"}, "--time names an end"),
        ({"time_format": "seconds"}, "Give --time too"),
        ({"time": "at", "time_format": "yyyy-MM-dd"}, "--time-format must be seconds"),
        ({"time": "at", "time_format": "%Y %m %Q"}, "--time-format must be seconds"),
        ({"time": "at", "max_degree": 3}, "--max-degree cannot be used with --time"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        fit(written(tmp_path / "e.csv", MOMENTS), engine="local", **options)


def test_a_time_of_day_between_spaces_is_not_dropped(tmp_path):
    (tmp_path / "e.txt").write_text("".join(f"{moment} {n % 5} {5 + n % 3}\n" for n, moment in enumerate(MOMENTS)))
    with pytest.raises(InputError, match="a space parts each date from its time of day"):
        fit(tmp_path / "e.txt", time=0, src=2, dst=3, engine="local")


def test_an_input_that_looks_like_a_log_gets_a_hint(tmp_path):
    def hint(source, **options):
        return fit(source, engine="local", **options).input_report.get("hint", "")

    rising = np.cumsum(np.arange(200))
    for source in (
        written(tmp_path / "a.csv", MOMENTS),
        pa.table(ENDS | {"at": MOMENTS}),
        written(tmp_path / "b.csv", rising),
    ):
        assert "looks like a log. Give --time at" in hint(source)
        assert "log" not in hint(source, time="at", public="at")
    assert "log" not in hint(written(tmp_path / "c.csv", range(200)))

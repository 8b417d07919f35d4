"""The four forms of a file of late reports."""

from datetime import date, timedelta

import numpy as np
import pytest

from sisifo.daemon.cases.reader import Request, Vintages, outline, read_table, split_table
from sisifo.protocol.errors import InputError
from sisifo.protocol.spelling import AS_FLAGS

FIRST = date(2024, 1, 1)
KEYS = {
    "totals": {"as_of": "report"},
    "increments": {"as_of": "report", "increments": True},
    "triangle": {"layout": "triangle"},
    "line list": {"as_of": "report", "layout": "line-list"},
}
PERIODS, DELAYS = 14, 5


def table_of(text):
    return read_table(text.encode(), "f.csv")


def vintages_of(text, time="date", **keys):
    return Vintages(table_of(text), Request((time,), "cases", **keys))


def draw_counts(negative=False):
    """A large place with a day of no reports and empty periods, and a place with two cases."""
    large = np.random.default_rng(1).poisson([20, 10, 4, 1, 0.3], (PERIODS, DELAYS))
    large[[4, -1]] = 0
    for delay in range(DELAYS):
        large[9 - delay, delay] = 0
    if negative:
        large[2, 3] = -6
    small = np.zeros_like(large)
    small[3, 2] = small[6, 0] = 1
    return {"large": large, "small": small}


def write(form, counts, label, report):
    """`label` gives a period's time, and `report` the day of a delay 0 in that period."""
    if form == "triangle":
        lines = ["place,date," + ",".join(f"d{delay}" for delay in range(DELAYS))]
    else:
        lines = ["place,date,report" + ("" if form == "line list" else ",cases")]
    for place, rows in counts.items():
        for period, row in enumerate(rows):
            known = row[: PERIODS - period].tolist()
            start = f"{place},{label(period)}"
            if form == "triangle":
                lines.append(",".join([start, *map(str, known), *[""] * (DELAYS - len(known))]))
            for delay, count in enumerate(known):
                line = f"{start},{report(period + delay)}"
                if form == "totals":
                    lines.append(f"{line},{sum(known[: delay + 1])}")
                elif form == "increments" and count:
                    lines.append(f"{line},{count}")
                elif form == "line list":
                    lines += [line] * count
    return "\n".join(lines) + "\n"


def every(days, offset=0):
    return lambda period: FIRST + timedelta(days * period + offset)


def month_start(period):
    return date(2024 + period // 12, period % 12 + 1, 1)


def month_end(period):
    return month_start(period + 1) - timedelta(1)


def as_number(time):
    return time.toordinal() if isinstance(time, date) else time


def check_vintages(form, counts, label, report, **keys):
    """Hold each place's vintages to sums over its counts."""
    request = Request(("date",), "cases", **KEYS[form], **keys)
    groups = split_table(table_of(write(form, counts, label, report)), request, "place")
    days = [as_number(report(period)) for period in range(PERIODS)]
    for place, rows in counts.items():
        vintages = Vintages(groups.tables[place], groups.request)
        assert vintages.is_revised
        assert vintages.dated == isinstance(report(0), date)
        assert vintages.known_by(days[0] - 1) is vintages.last_change(days[0] - 1) is None
        for now, day in enumerate(days):
            series = vintages.known_by(day)
            expected = [rows[period, : now - period + 1].sum() for period in range(now + 1)]
            assert list(series.values) == expected
            assert len(series.times) == now + 1
            if not isinstance(label(0), str):
                assert list(series.times) == list(map(label, range(now + 1)))
            assert vintages.last_change(day) == day
            assert now == 0 or vintages.last_change(day - 1) == days[now - 1]
        assert vintages.latest == series
        assert vintages.last_change() == days[-1]


@pytest.mark.parametrize("form", KEYS)
@pytest.mark.parametrize(
    ("label", "report", "keys"),
    [
        (every(1), every(1), {}),
        (every(7), every(7, 6), {}),
        (every(7), every(7), {"dated": "end"}),
        (lambda week: f"2024-W{week + 1:02}", every(7, 6), {}),
        (month_start, month_end, {}),
        (int, int, {}),
    ],
    ids=["days", "weeks", "week ends", "numbered weeks", "months", "numbers"],
)
def test_the_four_forms_give_the_same_vintages(form, label, report, keys):
    check_vintages(form, draw_counts(), label, report, **keys)


@pytest.mark.parametrize("form", ["totals", "increments", "triangle"])
def test_an_increment_may_be_negative(form):
    check_vintages(form, draw_counts(negative=True), every(1), every(1))


@pytest.mark.parametrize("form", ["totals", "increments", "line list"])
@pytest.mark.parametrize("offset", [0, 9], ids=["dated as the weeks are", "on the next Wednesday"])
def test_a_week_with_no_row_is_zero_from_its_usual_report(form, offset):
    check_vintages(form, draw_counts(), every(7), every(7, offset))


@pytest.mark.parametrize("form", ["increments", "line list"])
def test_chosen_rows_run_to_the_latest_report_of_the_whole_file(form):
    text = write(form, draw_counts(), every(1), every(1))
    series = vintages_of(text, where={"place": "small"}, **KEYS[form]).latest
    assert series.values == (1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0)


@pytest.mark.parametrize("form", ["increments", "triangle"])
def test_places_are_added_up_only_when_asked(form, read, refusal):
    text = write(form, draw_counts(), every(1), every(1))
    assert "is repeated" in refusal(text, **KEYS[form])
    both = {"all": sum(draw_counts().values())}
    totals = read(write("totals", both, every(1), every(1)), as_of="report")
    assert read(text, repeats="sum", **KEYS[form]).values == totals.values


def test_a_file_with_no_reports_is_not_revised():
    vintages = vintages_of("date,cases\n2024-01-01,3\n")
    assert (vintages.is_revised, vintages.dated, vintages.last_change()) == (False, False, None)
    assert vintages.known_by(0) is vintages.latest


def test_increments_read_as_totals_are_refused_unless_they_are_said_to_be_totals(read, refusal):
    text = write("increments", {"a": draw_counts()["large"]}, every(1), every(1))
    message = refusal(text, as_of="report", spelling=AS_FLAGS)
    assert "set --increments. If they are totals, set --no-increments." in message
    assert read(text, as_of="report", increments=False).values[0] < 5


def test_totals_that_are_revised_downwards_are_read(read):
    counts = np.tile([100, 20, -30, -10, -5], (PERIODS, 1))
    counts[:4, 4] = -80
    text = write("totals", {"a": counts}, every(1), every(1))
    assert read(text, as_of="report").values[3:6] == (0, 75, 75)


def test_totals_that_one_report_cuts_are_read(read):
    rows = (f"{day},{day},50\n{day},20,5\n" for day in range(10))
    assert read("date,report,cases\n" + "".join(rows), as_of="report").values == (5,) * 10


def test_a_thousands_mark_is_no_fall(read):
    rows = "".join(f"{day};{day};870\n{day};{day + 1};1.243\n" for day in range(6))
    assert read("date;report;cases\n" + rows, as_of="report", decimal=",").values[0] == 1243


def test_totals_read_as_increments_draw_a_warning(read):
    counts = {"a": draw_counts()["large"]}
    for form, warned in ("totals", True), ("increments", False):
        series = read(write(form, counts, every(1), every(1)), **KEYS["increments"])
        assert any("remove `increments`" in warning for warning in series.warnings) == warned


@pytest.mark.parametrize(
    "header", ["0,1,2", "X0,X1,X2", "delay_0,delay_1,delay_2+", "0 days,1 day,2 days"]
)
def test_a_delay_is_the_number_in_its_header(header):
    text = f"nuts2,date,{header},total\na,2024-01-01,0.1,0.2,4,7\na,2024-01-02,5,6,-99,11\n"
    vintages = vintages_of(text + "a,2024-01-03,7,NA,,7\n", layout="triangle", missing=[-99])
    assert vintages.latest.values == (4.3, 11, 7)
    assert vintages.known_by(FIRST.toordinal() + 1).values == (0.3, 5)


def test_a_name_that_ends_the_week_dates_a_triangles_reports():
    text = "week_ending,d1,d0\n2024-01-06,2,1\n2024-01-13,,3\n"
    vintages = vintages_of(text, "week_ending", layout="triangle")
    assert vintages.known_by(date(2024, 1, 12).toordinal()).values == (1,)
    assert vintages.last_change() == date(2024, 1, 13).toordinal()


def test_reports_may_be_a_spreadsheets_day_numbers(read):
    assert read("date,report,cases\n43831,43832,5\n", **KEYS["increments"]).values == (5, 0)


def test_a_blank_increment_is_not_yet_known(read):
    rows = "1,1,4", "1,2,1", "1,9,NA", "2,2,NA", "3,3,2"
    series = read("date,report,cases\n" + "\n".join(rows), **KEYS["increments"])
    assert (series.times, series.values) == ((1, 3), (5, 2))


def test_a_line_lists_faulty_reports_are_named():
    text = "date,report\n1,2\n2,?\n3,1\n3,4\n"
    vintages = vintages_of(text, missing=["?"], **KEYS["line list"])
    assert vintages.latest.values == (1, 0, 2, 0)
    assert vintages.known_by(2).values == (1, 0)
    unreported, early = vintages.latest.warnings
    assert "line 3: a case with no" in unreported
    assert "on line 4" in early


@pytest.mark.parametrize(
    ("text", "form", "warning"),
    [
        ("date,report,cases\n1,1,5\n2,2,6\n2,9,1\n", "increments", "7 periods after 2"),
        ("date,d0,d1,d2\n1,5,3,1\n2,5,3,0\n3,5,0,0\n", "triangle", "leave them blank"),
        ("date,d0,d1\n1,,3\n2,5,\n", "triangle", "blank on line 2, though"),
        ("date,d0,d1,>1\n1,5,3,1\n2,5,,\n", "triangle", "not named as the delays are"),
    ],
)
def test_a_doubtful_file_draws_a_warning(read, text, form, warning):
    assert warning in read(text, **KEYS[form]).warnings[0]


TRIANGLE = "date,d0,d1,d2\n2024-01-01,5,3,1\n2024-01-02,5,3,\n2024-01-03,5,,\n"
ROWS = "date,report,cases\n2024-01-01,2024-01-03,5\n2024-01-02,2024-01-04,3\n"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TRIANGLE, {}, 'for each delay, set layout = "triangle"'),
        (TRIANGLE, {"layout": "triangle", "as_of": "d0"}, "Remove as_of"),
        (TRIANGLE, {"layout": "triangle", "cumulative": True}, "Remove cumulative"),
        (TRIANGLE.replace("d2", "d01"), KEYS["triangle"], "the delay 1 heads 2 columns"),
        (TRIANGLE.replace("3,1", "3,few"), KEYS["triangle"], "f.csv:2: cases: "),
        (TRIANGLE.replace("01-02", "01-32"), KEYS["triangle"], "f.csv:3: date: "),
        ("date,d0,d7\n2024-01-01,5,3\n2024-01-08,5,\n", KEYS["triangle"], "multiples of 7"),
        ("date,d0,d1\n2024-01-01,,\n", KEYS["triangle"], "is blank"),
        (ROWS, KEYS["triangle"], "a column for each delay from 0"),
        (ROWS, {"increments": True}, "Name it in `as_of`"),
        (ROWS, {"cumulative": True, **KEYS["increments"]}, "Remove cumulative"),
        (ROWS, {"time": "report", "as_of": "date", "increments": True}, "swap `time` and `as_of`"),
        (ROWS.replace("2024-01-04", "9999-01-04"), KEYS["increments"], "mistyped time"),
        ("date,report,cases\n2024-01-01,0,5\n", KEYS["increments"], "and not its delay"),
    ],
)
def test_a_faulty_file_is_refused(refusal, text, keys, message):
    assert message in refusal(text, **keys)


def test_a_bad_row_fails_only_its_own_place():
    text = write("increments", draw_counts(), every(1), every(1)) + "odd,2024-01-02,soon,1\n"
    request = Request(("date",), "cases", **KEYS["increments"])
    groups = split_table(table_of(text), request, "place")
    assert sum(Vintages(groups.tables["small"], groups.request).latest.values) == 2
    with pytest.raises(InputError, match="soon"):
        Vintages(groups.tables["odd"], groups.request)


def test_only_numbered_columns_with_a_blank_corner_are_outlined_as_a_triangle():
    assert outline(table_of(TRIANGLE)).layout == "triangle"
    assert outline(table_of(TRIANGLE.replace("d0,d1,d2", "0,1,2"))).layout == "triangle"
    assert outline(table_of("date,age0,age1,age2\n2024-01-01,5,3,1\n")).layout == "long"

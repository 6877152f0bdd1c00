"""Exports of dated work orders, with a roster of the systems. All are made up."""

import datetime as dt
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.cli import main
from bayesmask.reading.flags import remedy
from tests.reading.advice import arguments_in, complaint, follow
from tests.support import quiet

LOGS = Path(__file__).parent / "files" / "logs"
ORDERS, ROSTER = ((LOGS / f"work_orders{part}.csv").read_text() for part in ("", ".systems"))
CODES = {"CM": "exact", "PM": "planned"}
WINDOW = ("2023-01-01", "2024-12-31")
OPTIONS = {"serial": "Asset Tag", "date": "Completed", "unit": "days", "status_codes": CODES, "window": WINDOW}
COMPARED = ["time", "entry", "status", "candidates", "replaced", "Site"]


def records(data, serial="Asset Tag"):
    frame = data.to_frame().sort_values([serial, "time", "entry"])
    return frame[[serial, *COMPARED]].to_numpy().tolist()


WANTED = records(bm.read_data(LOGS / "work_orders.want.csv", serial="serial"), "serial")


@pytest.fixture
def export(tmp_path):
    """Write the two tables, and return the orders' path and the arguments. An argument of None is left out."""

    def export(orders=ORDERS, roster=ROSTER, **changes):
        for name, text in (("orders.csv", orders), ("assets.csv", roster)):
            (tmp_path / name).write_text(text)
        options = OPTIONS | {"systems": str(tmp_path / "assets.csv")} | changes
        return tmp_path / "orders.csv", {name: value for name, value in options.items() if value is not None}

    return export


@pytest.fixture
def read(export):
    def read(*tables, **changes):
        path, options = export(*tables, **changes)
        return bm.read_data(path, **options)

    return read


@pytest.fixture
def said(export):
    def said(*tables, **changes):
        path, options = export(*tables, **changes)
        return complaint(path, **options)

    return said


def test_an_export_reads_as_the_log_that_it_stands_for(read):
    data = read()
    assert records(data) == WANTED
    assert (data.n_units, data.n_failures, data.records.unit) == (4, 6, "days")
    assert any("original" in note and "3 older systems" in note for note in data.notes)
    assert read(unit="weeks").to_frame()["time"].tolist() == pytest.approx(data.to_frame()["time"] / 7)


def test_an_export_with_no_arguments_is_led_step_by_step_to_the_right_reading(export):
    path, options = export()
    outcome, message = complaint(path)
    assert outcome == "refused"
    given = {name: value.strip("'") for name, value, _ in arguments_in(message, "To read it so")}
    outcome, message = complaint(path, **given)
    assert outcome == "refused" and f"status_codes={CODES}" in message
    outcome, message = complaint(path, **(given := given | {"status_codes": CODES}))
    assert outcome == "warned" and "had no work in the window are missing" in message
    fill = {name: options[name] for name in ("window", "systems")}
    assert records(follow(path, message, "Give a table", "Give the first", given=given, fill=fill)) == WANTED


def test_hours_of_labour_and_an_orders_own_status_do_not_mislead(export):
    table = pd.read_csv(LOGS / "work_orders.csv").assign(Status="CLOSED", Hours=[5, 1, 3, 2, 6, 4, 8, 2], Qty=2)
    path, options = export(table.to_csv(index=False))
    outcome, message = complaint(path)
    assert outcome == "refused" and "date='Completed'" in message
    assert records(bm.read_data(path, **options)) == WANTED
    outcome, message = complaint(path, **(given := {"serial": "Asset Tag", "status_codes": CODES, "count": ""}))
    given |= {name: options[name] for name in ("window", "systems")}
    assert outcome == "warned" and records(follow(path, message, "If they are something else", given=given)) == WANTED


def test_the_days_on_which_a_job_began_and_ended_are_not_taken_for_a_watch(export):
    table = pd.read_csv(LOGS / "work_orders.csv", parse_dates=["Completed"]).rename(columns={"Completed": "Start Date"})
    path, options = export(table.assign(**{"End Date": table["Start Date"] + pd.Timedelta(days=2)}).to_csv(index=False))
    assert "date='Start Date'" in complaint(path)[1]
    outcome, message = complaint(path, **(given := {"serial": "Asset Tag", "unit": "days", "status_codes": CODES}))
    given |= {name: options[name] for name in ("window", "systems")}
    assert outcome == "refused" and records(follow(path, message, "To read the table", given=given)) == WANTED


def test_an_export_whose_serials_are_not_recognised_is_asked_for_them(export):
    path, options = export(ORDERS.replace("Asset Tag", "Pump"))
    given = {name: options[name] for name in ("window", "systems", "status_codes")}
    data = follow(path, complaint(path)[1], "To read it so", given=given, fill={"serial": "Pump"})
    assert records(data, "Pump") == WANTED


def test_a_window_with_no_order_has_only_survivors(read):
    with pytest.warns(bm.DataWarning, match="after the window"):
        data = read(window=("2022-01-01", "2022-12-31"))
    assert (data.n_failures, data.to_frame()["time"].tolist()) == (0, [213, 456, 305])


def test_frames_workbooks_and_any_order_of_rows(tmp_path):
    orders = pd.read_csv(LOGS / "work_orders.csv", parse_dates=["Completed"])[::-1]
    roster = pd.read_csv(LOGS / "work_orders.systems.csv", parse_dates=["In Service", "Retired"])[::-1]
    window = {"window": (dt.date(2023, 1, 1), pd.Timestamp("2024-12-31"))}
    assert records(bm.read_data(orders, systems=roster.set_index("Asset Tag"), **OPTIONS | window)) == WANTED
    with pd.ExcelWriter(book := tmp_path / "export.xlsx") as writer:
        orders.to_excel(writer, sheet_name="Orders", index=False)
        roster.to_excel(writer, sheet_name="Assets", index=False)
    assert records(bm.read_data(book, systems=book, sheet="Orders", **OPTIONS)) == WANTED


def day_first(text):
    return pd.Series([text]).str.replace(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", regex=True)[0]


SAME = {
    "dates with the day first": (day_first(ORDERS), day_first(ROSTER)),
    "tags in another case": (ORDERS.replace("7001,P-01", "7001,p-01 ").replace("P-02", "p-02"), ROSTER),
    "tags without zeros": (ORDERS.replace("7001,P-01", "7001,P-1").replace("P-03", "P-003"), ROSTER),
    "another name for the serials": (ORDERS, ROSTER.replace("Asset Tag", "Equipment")),
    "a system listed twice": (ORDERS, ROSTER + "P-04,2022-03-01,,south\n"),
    "systems outside the window": (ORDERS, ROSTER + "P-05,2025-03-01,,east\nP-06,2019-01-01,2022-01-01,east\n"),
    "a retirement still to come": (ORDERS, ROSTER.replace("2022-03-01,", "2022-03-01,9999-12-31")),
    "a part on each line": (ORDERS.replace("seal or bearing", "seal\n7003,P-01,2023-09-30,CM,bearing"), ROSTER),
    "a line for labour": (ORDERS + "7001,P-01,2023-03-14,CM,\n7002,P-02,2023-05-02,PM,\n", ROSTER),
    "a column of parts": (ORDERS.replace("Suspected Cause", "Parts Replaced"), ROSTER),
    "planned work after the window": (ORDERS + "7009,P-01,2025-02-01,PM,filter\n", ROSTER),
}


@pytest.mark.parametrize("case", SAME)
def test_other_ways_to_write_the_same_export(read, case):
    data = read(*SAME[case])
    assert records(data) == WANTED and data.components == ("bearing", "seal")
    assert data.records.history.in_service.tolist() == [True, True, False, True]


REFUSED = [
    (ORDERS + "1,P-09,2024-01-01,CM,seal", ROSTER, "line 10, column 'Asset Tag': 'P-09' is not on the roster"),
    (ORDERS + "1,,2024-01-01,CM,seal", ROSTER, "line 10, column 'Asset Tag': the serial is missing"),
    (ORDERS + "1,P-02,2023-01-10,CM,seal", ROSTER, "line 10, column 'Completed': '2023-01-10' is before the system"),
    (ORDERS + "1,P-03,2024-10-01,PM,seal", ROSTER, "line 10, column 'Completed': '2024-10-01' is after the system"),
    (ORDERS + "1,P-03,soon,CM,seal", ROSTER, "line 10, column 'Completed': 'soon' is not a date"),
    (ORDERS + "1,P-03,2024-01-01,,seal", ROSTER, "line 10, column 'Work Type': a blank is not a status"),
    (ORDERS, ROSTER + "P-04,2022-03-02,,south", "roster: 2 rows cannot be read:\n  line 5, column 'In Service'"),
    (ORDERS, ROSTER + "P-04,2022-03-01,2024-01-01,south", "line 6, column 'Retired': '2024-01-01' differs"),
    (ORDERS, ROSTER + "P-04,2022-03-01,,east", "line 6, column 'Site': 'east' differs"),
    (ORDERS, ROSTER + "P-05,,,east", "line 6, column 'In Service': the date of entering service is missing"),
    (ORDERS, ROSTER + "P-05,2023-03-01,2022-01-01,east", "line 6, column 'Retired': '2022-01-01' is before"),
]


@pytest.mark.parametrize(("orders", "roster", "words"), REFUSED, ids=[case[2] for case in REFUSED])
def test_what_cannot_be_so_is_refused_by_line_and_column(said, orders, roster, words):
    outcome, message = said(orders, roster)
    assert outcome == "refused" and words in message


def test_a_system_that_is_added_to_the_roster_is_read(read):
    data = read(ORDERS + "1,P-09,2024-01-01,CM,seal", ROSTER + "P-09,2023-12-01,,east")
    assert [row[1:4] for row in records(data)[-2:]] == [[31, 0, "exact"], [396, 31, "right"]]


@pytest.mark.parametrize("window", ["2023-01-01", ("2024-01-01", "2023-01-01"), (2023, 2024), ("01/02/2023", None)])
def test_a_bad_window_is_refused(said, window):
    outcome, message = said(window=window)
    assert outcome == "refused" and "window=" in message


@pytest.mark.parametrize("date", ["", "2025-01-01"])
def test_a_failure_that_is_open_or_too_late_is_left_out_with_a_warning(read, date):
    orders = f"{ORDERS}7009,P-04,{date},CM,shaft"
    with pytest.warns(bm.DataWarning, match=r"column 'Completed' \(line 10\) are left out"):
        assert records(read(orders)) == WANTED
    dated = read(f"{ORDERS}7009,P-04,2025-01-01,CM,shaft", window=("2023-01-01", "2025-01-01"))
    assert records(dated)[-2][1:5] == [1037, 306, "exact", "shaft"]


def test_orders_before_the_window_set_the_parts_ages(read):
    with pytest.warns(bm.DataWarning, match=r"\(line 10\) only set the ages"):
        failed = read(ORDERS + "6000,P-04,2022-12-01,CM,seal")
    for data in (failed, read(ORDERS + "6000,P-04,2022-12-01,PM,seal")):
        seal = data.records.of_part(1)
        assert (data.n_failures, seal.entry[-1], seal.time[-1]) == (6, 31, 761)
    whole = read(ORDERS + "6000,P-04,2022-12-01,CM,seal", window=(None, WINDOW[1]))
    assert [row[1:4] for row in records(whole)[-2:]] == [[275, 0, "exact"], [1036, 275, "right"]]


def test_other_work_is_neither_a_failure_nor_a_renewal(export):
    path, options = export(ORDERS + "1,P-04,2024-01-01,Inspection,shaft\n2,P-03,,Cancelled,seal\n")
    outcome, message = complaint(path, **options)
    assert outcome == "refused" and "'Inspection' (line 10)" in message
    data = follow(path, message, given=options)
    assert records(data)[:-2] == WANTED[:-1] and data.components == ("bearing", "seal")
    assert [row[1:6] for row in records(data)[-2:]] == [[671, 306, "right", "", ""], [1036, 671, "right", "", ""]]


def test_several_failures_on_one_day(read, said):
    second = "{},P-01,2023-03-14,CM,{}"
    assert read(ORDERS + second.format(1, "bearing")).n_failures == 7
    outcome, message = said(ORDERS + second.format(1, "seal"))
    assert outcome == "warned" and "lines 2 and 10" in message and "give them the same order number" in message
    assert records(read(ORDERS + second.format(7001, "seal"))) == WANTED
    unnumbered = (ORDERS + second.format(1, "bearing")).replace("Order", "Crew")
    with pytest.warns(bm.DataWarning, match=r"lines 2 and 10\) are read as one failure.* a column 'order'"):
        assert records(read(unnumbered))[0][4] == "bearing|seal"
    outcome, message = said(ORDERS + "7001,P-01,2023-03-16,CM,bearing")
    assert outcome == "warned" and "lines 2 and 10" in message and "give all its lines the date" in message
    assert records(read(ORDERS + second.format(7001, "bearing")))[0][1:6] == [286, 214, "exact", *["bearing|seal"] * 2]


def test_orders_and_systems_whose_state_contradicts_them_are_warned_of(read, said):
    done = ORDERS.replace("\n", ",CLOSED\n").replace("Cause,CLOSED", "Cause,Status")
    outcome, message = said(done + "1,P-04,2024-01-01,CM,seal,Cancelled\n2,P-04,2024-02-01,PM,seal,OPEN\n")
    assert outcome == "warned" and "column 'Status'" in message and "(lines 10 and 11)" in message
    assert "delete those lines" in message and records(read(done)) == WANTED
    roster = ROSTER.replace("Retired", "State").replace("2024-09-30", "Scrapped")
    outcome, message = said(roster=roster)
    assert outcome == "warned" and "(line 4)" in message and "Write the dates in a column 'retired'" in message
    assert records(read(roster=ROSTER.replace("Retired", "retired"))) == WANTED


def test_an_order_may_start_a_watch_but_only_the_roster_ends_one(read, said):
    data = read(ORDERS + "1,P-04,2024-01-01,start,\n2,P-04,2024-02-01,CM,seal\n")
    assert [row[1:3] for row in records(data)[-3:]] == [[671, 671], [702, 671], [1036, 702]]
    orders = ORDERS + "1,P-03,2024-09-30,End,\n"
    outcome, message = said(orders, ROSTER.replace("2024-09-30", ""))
    assert outcome == "warned" and "'End' in column 'Work Type' (line 10)" in message and "'retired'" in message
    assert read(orders).to_frame().groupby("Asset Tag")["time"].max()["P-03"] == 1095


def test_times_of_day_on_the_first_and_last_days(read):
    more = "1,P-04,2024-12-31 18:00,CM,seal\n2,P-03,2024-09-30 06:00,CM,seal\n3,P-02,2023-01-15,CM,seal\n"
    ages = read(ORDERS + more).to_frame().groupby("Asset Tag")["time"].agg(sorted)
    assert ages["P-04"] == [1036.75, 1037] and ages["P-03"][-2:] == [1095.25, 1095.25] and ages["P-02"][0] == 0.5


def test_without_a_roster_the_quiet_systems_are_said_to_be_missing(export):
    merged = pd.read_csv(LOGS / "work_orders.csv").merge(pd.read_csv(LOGS / "work_orders.systems.csv"))
    path, options = export(merged.to_csv(index=False), systems=None)
    with pytest.warns(bm.DataWarning, match="3 systems. Any that had no work in the window are missing"):
        assert records(bm.read_data(path, **options)) == WANTED[:-1]
    path, options = export(ORDERS.replace("7001,P-01", "7001,P-1"), systems=None)
    message = complaint(path, **options)[1]
    assert "'P-1' and 'P-01' (lines 2, 4 and 7) differ only in leading zeros" in message
    assert "all are taken as new on 2023-01-01" in message


def test_advice_on_the_rosters_dates(export):
    path, options = export(roster=ROSTER.replace("In Service", "Born").replace("Retired", "Gone"))
    outcome, message = complaint(path, **options)
    assert outcome == "refused" and "start='Born'" in message
    outcome, message = complaint(path, **(options := options | {"start": "Born"}))
    assert outcome == "warned" and records(follow(path, message, "If one does", given=options)) == WANTED
    assert follow(path, message, "If none does", given=options).records.history.in_service.all()
    path, options = export(roster="Asset Tag,Site\nP-01,a\nP-02,a\nP-03,b")
    outcome, message = complaint(path, **options)
    assert outcome == "warned" and records(follow(path, message, "If they were new", given=options))[0][1:3] == [72, 0]


def test_advice_on_the_day_order_and_on_a_missing_type_of_work(export):
    path, options = export(roster=day_first(ROSTER.replace("2023-01-15", "2023-01-05").replace("09-30", "09-03")))
    outcome, message = complaint(path, **options)
    assert outcome == "refused" and records(follow(path, message, 0, given=options))[0] == WANTED[0]
    path, options = export(
        ORDERS.replace("Work Type", "Kind").replace("CM", "Z1").replace("PM", "Z2"), status_codes=None
    )
    outcome, message = complaint(path, **options)
    assert outcome == "warned" and follow(path, message, "If all are", given=options).n_failures == 8
    options |= {"status_codes": {"Z1": "exact", "Z2": "planned"}}
    assert records(bm.read_data(path, **options)) == WANTED
    assert records(follow(path, message, "If a column", given=options, fill={"status": "Kind"})) == WANTED


def test_a_later_error_names_the_users_lines(read):
    with pytest.raises(
        ValueError, match=r"lines 3, 6 and 9, and the end of the watch of 'P-02' \(line 3 of the roster"
    ):
        bm.SeriesModel(read(roster=ROSTER.replace("2023-01-15,,north", "2023-01-15,,")), covariates=["Site"])
    orders = pd.read_csv(LOGS / "work_orders.csv").iloc[[0, 0, 1]].assign(load=[1, 1, None])
    data = bm.read_data(orders, systems=LOGS / "work_orders.systems.csv", **OPTIONS)
    with pytest.raises(ValueError, match=r"row 2, and the end of the watch of 'P-01'"):
        bm.SeriesModel(data, covariates=["load"])


def test_a_retired_system_has_no_future_even_in_a_saved_fit(read, tmp_path):
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(read(), "exponential", priors={"seal.rate": 0.03}))
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bm.load(tmp_path / "fit.nc")):
        forecast = each.forecast(100)
        assert "3 repaired systems" in forecast.caption and "1 retired system" in " ".join(forecast.notes)
        assert forecast.loc["seal", "estimate"] == pytest.approx(3 * 100 * 0.03, rel=0.03)
        assert each.model.data.records.where(np.arange(12) == 11).endswith("'P-04' (line 5 of the roster)")
    assert "4 repaired systems" in fit.forecast(100, survivors=["P-01", "P-02", "P-03", "P-04"]).caption


def test_a_fleet_that_is_all_retired_has_no_forecast(read):
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(read(roster=ROSTER.replace(",,", ",2024-12-31,")), "exponential"))
    with pytest.raises(ValueError, match="Every system was retired"):
        fit.forecast(100)
    assert "1 repaired system" in fit.forecast(100, survivors=["P-01"]).caption


@pytest.mark.parametrize("command", ["check", "fit", pytest.param("sensitivity", marks=pytest.mark.slow)])
def test_the_command_line_reads_an_export(export, capsys, command):
    path, options = export()
    flags = ["--serial", "Asset Tag", "--date", "Completed", "--unit", "days", "--status-codes", "CM=exact,PM=planned"]
    flags += ["--window", "2023-01-01,2024-12-31", "--systems", options["systems"], "--repair", "minimal"]
    flags += ["--family", "exponential", "--covariates", "Site"]
    flags += {"check": [], "fit": ["--method", "map", "--json"]}.get(
        command, ["--method", "map", "--try-prior", "seal.rate=0.002"]
    )
    assert main([command, str(path), *flags]) == 0
    assert "4 repaired systems, with 6 failures" in "".join(capsys.readouterr())


@pytest.mark.slow
@pytest.mark.parametrize("retired", ["", "2024-12-31"])
def test_a_report_is_written_with_groups_from_the_roster(read, tmp_path, retired):
    data = read(ORDERS + "6000,P-04,2022-12-01,PM,seal", ROSTER.replace(",,", f",{retired},"))
    with quiet():
        post = bm.sample(bm.SeriesModel(data, "exponential", groups=["Site"]), draws=200, random_seed=1)
        post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "4 repaired systems" in page and "north" in page
    assert ("The fleet should have" in page) == (not retired)


def test_the_check_command_lists_the_columns_of_both_tables(export, capsys):
    path, options = export(ORDERS.replace("Order,", "Site,"))
    flags = [word for name, value in options.items() for word in shlex.split(arguments_in(remedy(name, value))[0].flag)]
    assert main(["check", str(path), *flags, "--covariates", "Site", "--json"]) == 0
    columns = [(column["name"], column["role"]) for column in json.loads(capsys.readouterr().out)["columns"]]
    assert columns[:3] == [("Site", "not used"), ("Asset Tag", "serial"), ("Completed", "date")]
    assert columns[-1] == ("Site", "covariate")


def simulated_export(n, seed, first="2020-01-01"):
    """Simulate pumps that enter service from 2020 on, and export their orders from this day to the end of 2024."""
    parts = {"seal": bm.Weibull(2.5, 300), "bearing": bm.Weibull(1.5, 900)}
    log = bm.simulate(parts, n, censoring=2000, repair="candidates", planned={"seal": 400}, random_seed=seed).to_frame()
    installed = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.random.default_rng(seed).integers(0, 900, n), "D")
    roster = pd.DataFrame({"serial": log["serial"].unique(), "installed": installed})
    log = log[log["replaced"] != ""].merge(roster)
    log = log.assign(done=log.pop("installed") + pd.to_timedelta(log["time"], "D"), part=log["replaced"])
    log = log.assign(type=log["status"].map({"exact": "CM", "right": "PM"}))
    return log.loc[log["done"].between(first, "2025-01-01"), ["serial", "done", "type", "part"]], roster


def test_parts_of_unknown_age_are_warned_of_and_both_remedies_recover_their_shape():
    (orders, roster), window = simulated_export(150, seed=1), ("2023-06-01", "2024-12-31")
    options = {"serial": "serial", "date": "done", "unit": "days", "status_codes": CODES, "systems": roster}

    def shape(data):
        with quiet():
            return bm.fit_mle(bm.SeriesModel(data)).summary().loc[("seal", "shape"), "estimate"]

    earlier, recent = orders[orders["done"] < window[0]], orders[orders["done"] >= window[0]]
    with pytest.warns(bm.DataWarning, match="doubtful for .*seal"):
        assert shape(bm.read_data(recent, window=window, **options)) < 1.6
    assert shape(bm.read_data(orders, window=(None, window[1]), **options)) == pytest.approx(2.5, rel=0.1)
    latest = earlier.drop_duplicates(["serial", "part"], keep="last").assign(type="PM")
    assert shape(bm.read_data(pd.concat([latest, recent]), window=window, **options)) == pytest.approx(2.5, rel=0.15)

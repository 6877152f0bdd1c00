"""Questions from the command line, to a new fit or a saved one, and the files that hold the answers."""

import json
import shutil

import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.cli.sensitivity_command import TABLE_FILES
from tests.support import ROOT, counted, quiet, slow
from tests.test_cli import LOG, PUMPS, TEARDOWN, estimates, run

SAVED = ROOT / "tests" / "results"
QUESTIONS = ["--forecast", 500, "--replace", "pump=1:5", "--require", "system.B10>200", "--require", "pump.shape>1"]


@pytest.fixture
def blank_report(monkeypatch):
    """Skip the page, which takes most of the time and has tests of its own."""
    monkeypatch.setattr("bayesmask.report.page.write_page", lambda context, path, title: path.write_text(""))


def test_fit_and_ask_give_the_answers_that_python_does(capsys, tmp_path, pumps_mle, blank_report):
    code, out, _ = run(capsys, "fit", PUMPS, "--method", "mle", "--prob", 0.9, *QUESTIONS, "--json", "--out", tmp_path)
    record = json.loads(out)
    b10 = [row for row in record["lives"] if row["quantity"] == "B10"]
    assert (code, estimates(b10)) == (0, pytest.approx(pumps_mle.quantile(0.1)["estimate"].tolist()))
    assert [row["upper"] for row in record["forecast"]] == pumps_mle.forecast(500, prob=0.9)["upper"].tolist()
    ages = pumps_mle.replacement_age("pump", planned=1, failure=5)
    assert estimates(record["replacement"]) == pytest.approx(ages["estimate"].tolist())
    first, second = record["requirements"]
    assert first["probability"] == pytest.approx(pumps_mle.probability("B10", above=200).loc["system", "estimate"])
    assert first["bound"] == pytest.approx(pumps_mle.bound("B10", prob=0.9).loc["system", "estimate"])
    assert (first["verdict"], second["verdict"]) == ("not shown", "met")
    assert "confidence" in record["captions"]["requirements"][0]
    assert "requirements.csv: Requirements: the confidence" in (tmp_path / "captions.txt").read_text()
    for name in ("lives", "forecast", "replacement", "requirements"):
        assert pd.read_csv(tmp_path / f"{name}.csv")["estimate"].tolist() == pytest.approx(estimates(record[name]))
    assert json.loads(run(capsys, "ask", tmp_path / "fit.nc", "--prob", 0.9, *QUESTIONS, "--json")[1]) == record

    code, out, _ = run(capsys, "ask", tmp_path, *QUESTIONS)
    assert all(words in out for words in ("working units", "Replacing pump", "system.B10>200", "not shown"))
    assert (code, "Parameters" in out, "Parameters" in run(capsys, "ask", tmp_path)[1]) == (0, False, True)
    code, _, err = run(capsys, "ask", tmp_path / "fit.nc", "--forecast", 100, "--out", tmp_path)
    assert (code, "--overwrite" in err) == (2, True)
    code, _, err = run(capsys, "ask", tmp_path / "fit.nc", "--forecast", "1,200", "--out", tmp_path, "--overwrite")
    assert (code, "two periods" in err, "did not write replacement.csv and requirements.csv" in err) == (0, True, True)
    assert pd.read_csv(tmp_path / "forecast.csv")["period"].unique().tolist() == [1, 200]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--forecast soon", "'soon' is not a number"),
        ("--forecast 0", "must be positive"),
        ("--forecast 1,000", "thousands separator"),
        ("--replace pump", "--replaced"),
        ("--replace pump=5", "not two costs"),
        ("--replace pump=0:5", "must be positive"),
        ("--replace pmup=1:5", "Did you mean 'pump'"),
        ("--replace pump=1:5 --replace pump=1:9", "given twice"),
        ("--require system.B10", "keep the quotes"),
        ("--require pump.rate<1", "Unknown quantity 'rate'"),
        ("--require pump.reliability(10)>95", "between 0 and 1"),
    ],
)
def test_a_bad_question_is_named_before_any_fit(flags, words, capsys, tmp_path):
    code, out, err = run(capsys, "fit", PUMPS, *flags.split(), "--out", tmp_path / "new")
    assert (code, out, words in err, "Fitting" in err, (tmp_path / "new").exists()) == (2, "", True, False, False)


def test_a_forecast_without_survivors_is_refused_before_any_fit(capsys, tmp_path):
    counted({"A": 5}, 50).to_frame().to_csv(tmp_path / "failed.csv", index=False)
    code, _, err = run(capsys, "fit", tmp_path / "failed.csv", "--forecast", 10)
    assert (code, "--forecast" in err, "Fitting" in err) == (2, True, False)


def test_the_input_is_never_replaced_and_ask_knows_records_from_a_fit(capsys, tmp_path):
    path = shutil.copy(PUMPS, tmp_path / "lives.csv")
    code, _, err = run(capsys, "fit", path, "--out", tmp_path, "--overwrite")
    assert (code, "being read" in err, "Fitting" in err) == (2, True, False)
    assert "Fit it first" in run(capsys, "ask", path)[2]
    assert run(capsys, "ask", tmp_path / "none.nc")[0] == 2
    code, _, err = run(capsys, "ask", SAVED / "format_2" / "groups_map.nc")
    assert (code, "your own family" in err) == (2, True)


@pytest.mark.parametrize(
    "name",
    [
        slow("format_1/ridge_mle"),
        "format_2/ridge_mle",
        "format_3/fleet_mle",
        slow("format_1/rich_posterior"),
        slow("format_3/lots_posterior"),
    ],
)
def test_ask_opens_fits_of_earlier_releases(name, capsys):
    with quiet():
        fit = bm.load(SAVED / f"{name}.nc")
    part, limit = fit.model.components[0], float(f"{fit.quantile(0.1)['estimate'].iloc[0]:.3g}")
    flags = ["--require", f"B10>{limit}", "--replace", f"{part}=1:5"]
    flags += ["--forecast", limit] if fit.model.data.n_units > fit.model.data.n_failures or "fleet" in name else []
    code, out, _ = run(capsys, "ask", SAVED / f"{name}.nc", *flags, "--json")
    record = json.loads(out)
    assert (code, record["replacement"][0]["component"]) == (0, part)
    assert record["requirements"][0]["probability"] == fit.probability("B10", above=limit)["estimate"].iloc[0]
    assert set(fit.warnings) <= set(record["warnings"])
    if "--forecast" in flags:
        assert record["forecast"][0]["estimate"] == pytest.approx(fit.forecast(limit)["estimate"].iloc[0])
    if "fleet" in name:
        shares = {row["component"]: row["share of coming failures"] for row in record["fleet_shares"]}
        assert shares[part] == pytest.approx(record["forecast"][1]["estimate"] / record["forecast"][0]["estimate"])


def test_ask_forecasts_the_returns_of_a_warranty_chart(capsys, tmp_path):
    chart = tmp_path / "chart.csv"
    chart.write_text(
        "Month,Shipped,Feb 2024,Mar 2024,Apr 2024\nJan 2024,100,3,3,5\nFeb 2024,140,,2,4\nMar 2024,150,,,4"
    )
    bm.fit_mle(bm.SeriesModel(bm.read_warranty(chart, ages="interval"))).save(tmp_path / "fit.nc")
    record = json.loads(run(capsys, "ask", tmp_path / "fit.nc", "--forecast", 1, "--json")[1])
    assert record["forecast"][0]["estimate"] == pytest.approx(15.40, abs=0.01)


def test_names_stay_text_in_every_csv_file(capsys, tmp_path, blank_report):
    parts = {"=cmd.v1 x": bm.Exponential(1), "B": bm.Exponential(1)}
    data = bm.simulate(parts, 100, censoring=1, random_seed=1)
    bm.fit_mle(bm.SeriesModel(data, "exponential")).save(tmp_path / "saved.nc")
    flags = ["--forecast", 1, "--replace", "=cmd.v1 x=1:5", "--require", "=cmd.v1 x.B10>0.1", "--out", tmp_path]
    assert run(capsys, "ask", tmp_path / "saved.nc", *flags)[0] == 0
    texts = [path.read_text() for path in tmp_path.glob("*.csv")]
    assert len(texts) == 5 and all(text.count("=cmd") == text.count("'=cmd.v1 x") > 0 for text in texts)


def test_earlier_records_count_at_their_weight(capsys, tmp_path):
    new, old = tmp_path / "new.csv", tmp_path / "lives.csv"
    counted({"A": 10}, 1000).to_frame().to_csv(new, index=False)
    counted({"A": 8}, 1000).to_frame().to_csv(old, index=False)
    flags = ["fit", new, "--family", "exponential", "--method", "mle", "--json", "--earlier"]
    for text, rate in [(f"{old}:0.5", 14 / 1500), (old, 18 / 2000)]:
        assert estimates(json.loads(run(capsys, *flags, text)[1])["parameters"]) == [pytest.approx(rate, rel=1e-4)]
    assert "from 0 to 1" in run(capsys, *flags, f"{old}:50")[2]
    assert "being read" in run(capsys, *flags, f"{old}:0.5", "--out", tmp_path, "--overwrite")[2]


def test_sensitivity_writes_its_tables(capsys, tmp_path):
    flags = [TEARDOWN, "--family", "exponential", "--method", "mle", "--try-masking", "bernoulli:p=0.3"]
    code, out, _ = run(capsys, "sensitivity", *flags, "--json", "--out", tmp_path)
    record, written = json.loads(out), {path.name for path in tmp_path.glob("*.csv")}
    assert (code, written) == (0, {f"{name}.csv" for name in record["notes"]}) and written <= set(TABLE_FILES)
    assert pd.read_csv(tmp_path / "masking.csv")["estimate"].tolist() == pytest.approx(estimates(record["masking"]))
    assert "masking.csv: " in (tmp_path / "sensitivity.txt").read_text()
    code, _, err = run(capsys, "sensitivity", *flags, "--out", tmp_path)
    assert (code, "--overwrite" in err, "Fitting" in err) == (2, True, False)


@pytest.mark.slow
def test_the_report_of_a_fleet_answers_the_same_questions(capsys, tmp_path):
    flags = ["--forecast", 8760, "--replace", "seal=1:5", "--require", "system.B10>5000", "--out", tmp_path]
    code, out, _ = run(capsys, "fit", LOG, "--serial", "serial", "--method", "mle", *flags)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (code, "swapped_upper" in out, (tmp_path / "fleet_shares.csv").exists()) == (0, True, True)
    assert all(words in page for words in ("8,760", "When to replace seal", "5,000"))

import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.cli import main, notation
from tests.support import PUBLISHED, ROOT, needs_published, quiet, records

PUMPS = str(ROOT / "bayesmask" / "data" / "simulated" / "pumps.csv")
BOARD, TEARDOWN, LOG, LOTS = (
    PUMPS.replace("pumps.csv", f"{name}.csv") for name in ("board", "teardown", "compressors", "lots")
)
NAMES = ["=SUM(A1)", "<b>", "$x_{$", "a.b", "A/B", "_c"]


def run(capsys, *arguments):
    code = main([str(argument) for argument in arguments])
    return code, *capsys.readouterr()


def test_help_and_import_do_not_wait_for_pymc():
    script = (
        "import sys, bayesmask.cli as c; c.parser().format_help(); print({'pymc', 'pandas', 'numpy', 'rich'} & "
        "set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )


@pytest.mark.parametrize("method", ["nuts", "mle", "map"])
def test_json_is_one_object_holding_the_summary(method, capsys, pumps, pumps_post, pumps_mle):
    code, out, err = run(capsys, "fit", PUMPS, "--family", "weibull", "--method", method, "--seed", 1, "--json")
    rows = pd.DataFrame(json.loads(out)["parameters"]).set_index(["component", "parameter"])
    fit = {"nuts": pumps_post, "mle": pumps_mle, "map": bm.fit_map(pumps)}[method]
    pd.testing.assert_frame_equal(rows.iloc[:, :4], pd.DataFrame(fit.summary()).iloc[:, :4])
    assert (code, err.startswith("Fitting")) == (0, True)


def test_no_mle_gives_nulls_a_warning_and_a_failing_exit_code(capsys, tmp_path):
    records((10, "exact", "A", 3)).to_frame().to_csv(tmp_path / "tied.csv", index=False)
    code, out, err = run(capsys, "fit", tmp_path / "tied.csv", "--method", "mle", "--json", "--out", tmp_path)
    assert (code, json.loads(out)["converged"], json.loads(out)["parameters"][0]["estimate"]) == (1, False, None)
    assert "Warning: There is no finite MLE" in err


@needs_published
@pytest.mark.parametrize("file", ["device_g.csv", "usher_1996.csv"])
def test_the_table_explains_itself(file, capsys):
    code, out, _ = run(capsys, "fit", PUBLISHED / file, "--family", "weibull", "--seed", 1)
    assert code == 0
    assert all(
        words in " ".join(out.split()) for words in ("95% interval", "above 1 wear-out", "B10 is the age", "wald_lower")
    )


def test_check_shows_what_was_inferred_and_what_is_confounded(capsys):
    assert "cp1252" in run(capsys, "check", ROOT / "tests" / "reading" / "files" / "spreadsheet_export.csv")[1].replace(
        "Windows-1252", "cp1252"
    )
    code, out, _ = run(capsys, "check", PUMPS.replace("pumps", "board"), "--family", "exponential")
    assert (code, "No failure tells capacitor and regulator apart" in out) == (0, True)


def test_a_bad_file_names_all_its_bad_lines_with_no_traceback(tmp_path):
    (tmp_path / "bad.csv").write_text("time,status,candidates\n1,exact,A\n-2,exact,A\n3,exact,A\nsoon,exact,A\n")
    done = subprocess.run(
        [sys.executable, "-m", "bayesmask", "fit", tmp_path / "bad.csv"], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout, re.findall(r"line (\d)", done.stderr)) == (2, "", ["3", "5"])
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["none.csv"], "none.csv"), ([PUMPS, "--family", "webull"], "Did you mean"), ([PUMPS, "--prob", "95"], "--prob")],
)
def test_mistakes_are_named(arguments, words, capsys):
    code, out, err = run(capsys, "fit", *arguments)
    assert (code, out, words in err) == (2, "", True)


@pytest.mark.slow
def test_out_does_not_overwrite_unasked(capsys, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    arguments = [
        "fit",
        PUMPS,
        "--family",
        "board=exponential,pump=weibull,valve=lognormal",
        "--method",
        "mle",
        "--out",
        tmp_path,
    ]
    code, _, err = run(capsys, *arguments)
    assert (code, "--overwrite" in err, (tmp_path / "summary.csv").read_text()) == (2, True, "mine")
    assert run(capsys, *arguments, "--overwrite")[0] == 0
    assert pd.read_csv(tmp_path / "summary.csv")["estimate"].tolist() == pytest.approx(
        bm.load(tmp_path / "fit.nc").summary()["estimate"].tolist()
    )


@pytest.mark.slow
def test_awkward_names_survive_everywhere_and_stay_text(capsys, tmp_path):
    data = bm.simulate(
        {name: bm.Exponential(1) for name in NAMES}, 200, masking=bm.masking.Bernoulli(0.1), random_seed=1
    )
    data.to_frame().to_csv(tmp_path / "<i>.csv", index=False)
    assert run(capsys, "fit", tmp_path / "<i>.csv", "--family", "exponential", "--seed", 1, "--out", tmp_path)[0] == 0
    page, post = (tmp_path / "report.html").read_text(), bm.load(tmp_path / "fit.nc")
    assert not re.search('<b>|<i>|<script|(src|href)="(?!data:)', page)
    assert ("&lt;b&gt;" in page, page.count("<img")) == (True, 13)
    assert set(pd.read_csv(tmp_path / "summary.csv")["component"]) == {"'=SUM(A1)", *NAMES[1:]}
    assert set(post.model.components) == set(NAMES)
    assert (
        "<b>" not in post._repr_html_() + post.summary()._repr_html_() + post.model._repr_html_() + data._repr_html_()
    )
    labels = [text.get_text().replace("\\$", "$") for text in post.plot.hazard().get_legend().texts]
    legend = [label.removesuffix(" (dotted: sensitive to the family)") for label in labels]
    assert legend == ["system", *post.model.components]
    model = post.model.replace(
        priors={f"{name}.rate": bm.priors.between(i + 1, i + 1.001) for i, name in enumerate(NAMES)}
    )
    with quiet():
        assert bm.fit_map(model).summary().loc[NAMES, "estimate"].round().tolist() == [1, 2, 3, 4, 5, 6]
    assert [rv.name for rv in model.to_pymc().observed_RVs] == ["records"]


def test_every_output_states_the_units_failures_and_survivors(capsys, tmp_path):
    path = ROOT / "tests" / "reading" / "files" / "field" / "censor_code.csv"
    code, out, err = run(capsys, "fit", path, "--method", "mle", "--out", tmp_path)
    texts = [out, err, run(capsys, "check", path)[1], (tmp_path / "report.html").read_text()]
    for text in [*texts, repr(bm.load(tmp_path / "fit.nc"))]:
        assert re.search(r"50 units, with 10 failures \(.*\) and 40 survivors", " ".join(text.split()))
    record = json.loads(run(capsys, "fit", path, "--method", "mle", "--json")[1])
    assert (code, record["units"], record["failures"], record["survivors"]) == (0, 50, 10, 40)


def test_a_doubt_about_the_data_is_a_warning_whose_flags_end_it(capsys, tmp_path):
    (tmp_path / "log.csv").write_text("hours,fustat\n5,1\n7,1\n8,0\n9,0\n")
    fit = ["fit", tmp_path / "log.csv", "--method", "mle"]
    code, out, err = run(capsys, *fit)
    assert (code, err.startswith("Warning: No status column"), "'fustat'" in out, "0 survivors" in err) == (
        0,
        *[True] * 3,
    )
    assert "'fustat'" in json.loads(run(capsys, *fit, "--json")[1])["warnings"][0]
    flags = " ".join(re.findall(r"\((--[^)]*)\)", err)[:2]).split()
    code, out, err = run(capsys, *fit, *flags, "--json")
    assert (code, json.loads(out)["survivors"], json.loads(out)["warnings"], "Warning" in err) == (0, 2, [], False)


def estimates(rows):
    return [row["estimate"] for row in rows]


@pytest.mark.parametrize(
    ("file", "flags", "arguments"),
    [
        (
            PUMPS,
            "--prior valve.B10=100..400 --prior pump.shape=2 --prior shape=.5..4e0",
            lambda P, _: {"priors": {"valve.B10": P.between(100, 400), "pump.shape": 2, "shape": P.between(0.5, 4)}},
        ),
        (
            BOARD,
            "--family exponential --block capacitor,regulator:split=6,2:total=1e-4..2e-4",
            lambda P, _: {
                "family": "exponential",
                "blocks": [P.Block(["capacitor", "regulator"], [6, 2], P.between(1e-4, 2e-4))],
            },
        ),
        (
            PUMPS,
            "--pool pump,valve:parameter=shape:spread=0.1",
            lambda P, _: {"blocks": [P.Pool(["pump", "valve"], "shape", 0.1)]},
        ),
        (
            TEARDOWN,
            "--family exponential --masking bernoulli:p=0.1..0.9:structure=component",
            lambda P, M: {"family": "exponential", "masking": M.Bernoulli(P.between(0.1, 0.9), structure="component")},
        ),
        (
            TEARDOWN,
            "--family exponential --masking bernoulli:p=motor/controller=0.8,controller/motor=0.1",
            lambda _, M: {
                "family": "exponential",
                "masking": M.Bernoulli({"motor": {"controller": 0.8}, "controller": {"motor": 0.1}}),
            },
        ),
    ],
)
def test_flags_give_the_model_that_python_does(file, flags, arguments, capsys):
    code, out, _ = run(capsys, "fit", file, *flags.split(), "--method", "map", "--json")
    with quiet():
        fit = bm.fit_map(bm.SeriesModel(file, **arguments(bm.priors, bm.masking)))
    assert (code, estimates(json.loads(out)["parameters"])) == (0, pytest.approx(fit.summary()["estimate"].tolist()))


@pytest.mark.parametrize(
    ("text", "mechanism"),
    [
        ("bernoulli:p=0.2:accuracy=0.9", bm.masking.Bernoulli(0.2, accuracy=0.9)),
        ("bernoulli:p=a=0.1,b=0.2,c=0.3", bm.masking.Bernoulli({"a": 0.1, "b": 0.2, "c": 0.3})),
        ("fixed-size:size=2:accuracy=0.8", bm.masking.FixedSize(2, 0.8)),
        ("hazard-weighted:power=2:base=0.3", bm.masking.HazardWeighted(2, 0.3)),
        ("rank-based:decay=0.5", bm.masking.RankBased(0.5)),
        ("groups:groups=a+b,c:resolve=0.2", bm.masking.Groups([["a", "b"], ["c"]], 0.2)),
    ],
)
def test_a_mechanism_in_a_flag_has_the_likelihood_of_the_one_in_python(text, mechanism):
    parts = {"a": bm.Exponential(1), "b": bm.Exponential(2), "c": bm.Exponential(3)}
    data = bm.simulate(parts, 20, masking=mechanism, random_seed=1)
    read = notation.mechanism(text, data.components)
    assert bm.log_likelihood(data, parts, read) == pytest.approx(bm.log_likelihood(data, parts, mechanism))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("fit --prior pump.shape", "KEY=VALUE"),
        ("fit --prior pump.shape=1...5", "not a range"),
        ("fit --prior pump.shape=1-5", "not a number"),
        ("fit --prior pump.shape=nan", "not a number"),
        ("fit --prior pump.shape=5..1", "low < high"),
        ("fit --prior pump.shape=2 --prior pump.shape=3", "twice"),
        ("fit --prior pmup.shape=2", "Did you mean 'pump.shape'"),
        ("fit --block pump,valve:splt=1,2", "Did you mean 'split'"),
        ("fit --pool pump,valve", ":parameter="),
        ("fit --masking bernouli:p=0.1", "Did you mean 'bernoulli'"),
        ("fit --masking bernoulli:p=pump/valve=0.1", "no probability for"),
        ("fit --masking rank-based:decay=1..2", "not a number"),
        ("sensitivity --try-prior shape=2 --method mle", "no prior"),
        ("sensitivity --try-prior shap=2", "Did you mean"),
        ("sensitivity --quantities B1O", "Unknown quantity"),
        ("fit --copies pump=1.5", "not a whole number"),
        ("fit --groups pump=", "names no column"),
        ("fit --warranty interval --status x", "--status has no meaning for a warranty chart"),
    ],
)
def test_a_mistake_in_a_model_flag_is_named_before_any_fit(flags, words, capsys):
    code, out, err = run(capsys, *flags.split(), PUMPS)
    assert (code, out, words in err, "Fitting" in err) == (2, "", True, False)


def test_check_shows_how_a_prior_was_understood_and_the_mle_says_that_it_ignores_it(capsys):
    assert "95% in 100 to 400" in run(capsys, "check", PUMPS, "--prior", "pump.B10=100..400")[1]
    assert "uses no prior" in run(capsys, "fit", PUMPS, "--prior", "pump.B10=100..400", "--method", "mle")[2]


def test_sensitivity_refits_under_each_prior_and_mechanism(capsys):
    flags = "--family exponential --method map --try-prior motor.rate=1e-5..2e-5 --try-masking bernoulli:p=0.3 --json"
    code, out, _ = run(capsys, "sensitivity", TEARDOWN, *flags.split())
    record, model = json.loads(out), bm.SeriesModel(TEARDOWN, "exponential")
    with pytest.warns(bm.FitWarning, match="contradict a prior"):
        other = bm.fit_map(model.replace(priors={"motor.rate": bm.priors.between(1e-5, 2e-5)}))
    rows = [row for row in record["priors"] if row["prior"] != "current" and row["parameter"] == "rate"]
    assert (code, estimates(rows)) == (0, pytest.approx(other.summary()["estimate"].tolist(), rel=0.01))
    # Equal chances of being listed meet C1 to C3, so nothing moves.
    assert [row["change"] for row in record["masking"]] == pytest.approx([0] * len(record["masking"]), abs=1e-4)


@pytest.mark.slow
def test_sensitivity_by_default_scales_the_prior_and_departs_from_c2(capsys):
    code, out, _ = run(capsys, "sensitivity", TEARDOWN, "--family", "exponential", "--seed", 1, "--draws", 300)
    assert code == 0
    assert all(words in out for words in ("informed by the data", "motor listed more", "posterior's mode"))


def test_a_log_with_copies_is_fitted_as_in_python(capsys):
    code, out, _ = run(
        capsys, "fit", LOG, *["--serial", "serial", "--copies", "bearing=2", "--method", "mle", "--json"]
    )
    record = json.loads(out)
    fit = bm.fit_mle(bm.SeriesModel(bm.read_data(LOG, serial="serial"), copies={"bearing": 2}))
    assert estimates(record["parameters"]) == pytest.approx(fit.summary()["estimate"].tolist())
    assert (code, record["units"], record["survivors"]) == (0, 60, None)


def test_groups_and_a_defective_family_need_no_python(capsys):
    flags = "--family fan=weibull,solder=defective-weibull --groups solder=lot --draws 500 --seed 1 --json"
    code, out, _ = run(capsys, "fit", LOTS, *flags.split())
    record = json.loads(out)
    worst, names = record["group_effects"]["lot"][0], [row["parameter"] for row in record["parameters"]]
    assert (code, worst["component"], worst["lot"], "fraction" in names) == (0, "solder", "L07", True)
    code, out, _ = run(capsys, "fit", LOTS, "--groups", "lot", "--method", "mle")
    assert (code, "Laplace" in out) == (0, True)


@pytest.mark.parametrize(("ages", "shape"), [("interval", 1.3937), ("end:limit=12", 2.49278)])
def test_a_warranty_chart(ages, shape, capsys, tmp_path):
    chart = tmp_path / "chart.csv"
    chart.write_text(
        "Month,Shipped,Feb 2024,Mar 2024,Apr 2024\nJan 2024,100,3,3,5\nFeb 2024,140,,2,4\nMar 2024,150,,,4"
    )
    code, out, _ = run(capsys, "fit", chart, "--warranty", ages, "--method", "mle", "--json")
    assert (code, estimates(json.loads(out)["parameters"])[0]) == (0, pytest.approx(shape, rel=1e-4))

import html
import re

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import bayesmask as bm
from bayesmask.report import evidence, findings, lives, weakest
from bayesmask.report.context import ReportContext, replicates
from bayesmask.text import listing
from tests.support import counted, quiet, records


def fitted(fitter, data, family="exponential", **model):
    with quiet():
        model = bm.SeriesModel(data, family, **model)
        return ReportContext(bm.sample(model, draws=500, random_seed=1) if fitter is bm.sample else fitter(model), 0.95)


def said(subject, *functions):
    return " ".join(sentence for function in functions for sentence in function(subject))


def percent_after(words, text):
    return int(re.search(rf"{words} (\d+)%", text)[1]) / 100


def test_the_page_opens_with_answers_and_findings_that_match_the_fit_and_then_gives_the_evidence(pumps_post, tmp_path):
    mine = pyplot.figure()
    pumps_post.report(tmp_path / "report.html", title="<i>Pumps", prob=0.9)
    page = (tmp_path / "report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page) == ["Answers", "Further findings", "Method and evidence"]
    headings = dict.fromkeys(e.heading for e in evidence.EVIDENCE if e.heading != findings.LOTS)
    assert re.findall("<h3>(.*?)</h3>", page)[4:] == [findings.FITTED, *headings]
    assert not re.search('<i>|<script|(src|href)="(?!data:)|This report has no', page)
    b10 = pumps_post.quantile(0.1, prob=0.9).loc["pump"]
    assert "pump: B10 is {estimate:.0f} hours ({lower:.0f} to {upper:.0f}). It wears out".format(**b10) in page
    assert re.search("board: B10[^<]*do not settle whether it wears out", page)
    assert all(words in page for words in ("its shape (beta) is", "scale (eta, hours)", "up to age 1,500 hours"))
    assert not re.search(r'class="number"[^>]*>\d{4}', page)
    best = bm.diagnostics.gain_from_resolving(pumps_post).index[0][0]
    assert f"Take apart the failed units listed as {listing(best.split('|'), 'or')} first." in page
    assert ("The data are simulated" in page, pyplot.get_fignums()) == (True, [mine.number])


def test_the_chance_of_being_weakest_is_that_of_the_exact_solution():
    data = counted({"A": 30, "B": 24}, 100)
    text = said(fitted(bm.sample, data, priors={"rate": bm.priors.experience(1, 1)}), weakest.weakest_part)
    assert "not settled which part is weakest. The likeliest is A" in text
    assert percent_after("the most is", text) == pytest.approx(stats.beta(31, 25).sf(0.5), abs=0.04)
    text, z = said(fitted(bm.fit_mle, data), weakest.weakest_part), np.log(30 / 24) / np.sqrt(1 / 30 + 1 / 24)
    assert percent_after("normal approximation, .* the most is", text) == pytest.approx(stats.norm.cdf(z), abs=0.03)


@pytest.mark.parametrize("fitter", [bm.sample, bm.fit_map, bm.fit_mle])
def test_on_a_ridge_only_the_total_is_a_finding(fitter):
    subject = fitted(fitter, counted({"A|B": 150, "C": 50}, 100))
    stated = said(subject, weakest.weakest_part, lives.each_life)
    assert percent_after("Together, A and B cause", stated) == pytest.approx(0.75, abs=0.015)
    assert re.findall(r"(\w): B10", stated) == ["C"]
    assert "No B10 is stated for A or B (" in said(subject, lives.withheld)
    assert "would let the data determine the rate of A and the rate of B" in said(subject, findings.units_to_take_apart)


@pytest.mark.parametrize(("failures", "rate"), [(3, 2.0), (12, 0.01)], ids=["held up", "held down"])
def test_a_ranking_that_the_prior_makes_is_no_finding(failures, rate):
    priors = {"A.rate": bm.priors.between(0.95 * rate, 1.05 * rate)}
    subject = fitted(bm.sample, counted({"A": failures, "B": 5}, 10), priors=priors)
    assert "do not show which part is weakest" in said(subject, weakest.weakest_part)
    assert "A: B10" not in said(subject, lives.each_life)


def test_mirrored_parts_and_extrapolated_lives_are_withheld():
    parts = {"A": bm.Weibull(0.6, 300), "B": bm.Weibull(5, 100), "C": bm.Weibull(1, 8000)}
    data = bm.simulate(parts, 800, masking=bm.masking.Groups([["A", "B"]]), censoring=110, random_seed=1)
    subject = fitted(bm.fit_mle, data, "weibull")
    assert not re.search(r"[AB]: |C: B10", said(subject, lives.each_life))
    assert re.search(r"for A \(.*mirrored.*for C \(extrapolated\)", said(subject, lives.withheld))


def test_wear_out_is_found_only_where_it_was_free_to_be_absent():
    parts = {"A": bm.Weibull(0.5, 300), "B": bm.LogNormal(4.5, 0.3), "C": bm.Weibull(2, 150)}
    family = {"A": "weibull", "B": "lognormal", "C": "weibull"}
    data = bm.simulate(parts, 300, random_seed=1)
    text = "\n".join(lives.each_life(fitted(bm.fit_mle, data, family, priors={"C.shape": 2})))
    for pattern in ("A: .*early failures", "B: .*fails more often as it ages", "C: .*fixed at 2, so wear-out was not"):
        assert re.search(pattern, text)


def test_a_wrong_family_is_a_finding_and_large_data_are_checked_on_a_sample():
    frame = bm.simulate({"A": bm.Weibull(3, 100)}, 100, random_seed=1).to_frame().assign(count=200)
    subject = fitted(bm.sample, frame)
    assert "The model fails a check" in said(subject, findings.failed_simulation)
    size = re.search(r"random sample of ([\d,]+)", replicates(subject).notes[-1])[1]
    assert int(size.replace(",", "")) == pytest.approx(10_000, rel=0.05)


def test_a_refusal_becomes_a_sentence(pumps_mle, monkeypatch, tmp_path):
    def refuse(_):
        raise TypeError("Not for <fleets>.")

    monkeypatch.setattr(evidence, "EVIDENCE", [evidence.Exhibit("Spares", refuse, "forecast")])
    monkeypatch.setattr(findings, "FINDINGS", [findings.Finding("Spares", refuse, "None were counted.")])
    pumps_mle.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert html.escape("None were counted. Not for <fleets>.") in page
    assert html.escape("This report has no forecast. Not for <fleets>.") in page


def test_a_fit_with_no_estimate_states_no_life_and_a_bad_call_loses_nothing(tmp_path):
    fit, path = fitted(bm.fit_mle, records((10, "exact", "A", 3)), "weibull").fit, tmp_path / "report.html"
    fit.report(path)
    page = path.read_text()
    assert ("found no estimate" in page, "There is no finite MLE" in page, "B10" in page) == (True, True, False)
    with pytest.raises(ValueError, match="prob"):
        fit.report(path, prob=95)
    assert (path.read_text(), list(tmp_path.iterdir())) == (page, [path])


def page_of(subject, path):
    subject.fit.report(path / "report.html")
    return html.unescape((path / "report.html").read_text())


@pytest.mark.slow
def test_a_fleets_report_counts_systems_and_copies_and_draws_the_repeat_failures(tmp_path):
    page = page_of(fitted(bm.sample, bm.load_example("compressors"), "weibull", copies={"bearing": 2}), tmp_path)
    for words in ("60 repaired systems", "first of its 4 parts", "2 copies of", "weakest part is seal", "as counted"):
        assert words in page
    assert "This report has no" not in page


def test_a_large_fleet_is_checked_on_whole_systems(monkeypatch):
    monkeypatch.setattr("bayesmask.report.context.MAX_UNITS", 150)
    subject, seen = fitted(bm.sample, bm.load_example("compressors")), []
    monkeypatch.setattr(bm.diagnostics, "posterior_predictive", lambda post, **_: seen.append(post) or post.summary())
    replicates(subject)
    sample, whole = (fit.model.data.to_frame()["serial"].value_counts() for fit in (seen[0], subject.fit))
    assert (10 < len(sample) < 50, (sample == whole[sample.index]).all()) == (True, True)


@pytest.mark.slow
def test_the_findings_name_the_bad_lot_and_the_defective_fraction(tmp_path):
    families = {"fan": "weibull", "solder": "defective-weibull"}
    subject = fitted(bm.sample, bm.load_example("lots"), families, groups=["lot"])
    page = page_of(subject, tmp_path)
    assert re.search("solder has an unusually high failure rate in lot L07", page)
    assert ("given here for a new lot" in page, "of the units of a typical lot can fail" in page) == (True, True)
    fraction = 100 * subject.fit.summary().loc[("solder", "fraction"), "estimate"]
    assert float(re.search(r"solder: Only ([\d.]+)%", page)[1]) == pytest.approx(fraction, rel=0.01)
    assert re.search(r"No B10 is stated for solder \(.*infinite", page)

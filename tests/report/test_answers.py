"""The answers with which a report opens, and the cautions beside them."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.report import markup
from bayesmask.report.answers import conclusions
from bayesmask.report.asked import Asked
from bayesmask.report.context import ReportContext
from tests.support import counted, quiet


def answers(fit, forecast=None, replace=None, require=None):
    context = ReportContext(fit, 0.95, Asked.of(fit.result.problem, forecast, replace, require))
    return {answer.heading: answer for answer in conclusions(context)}


def mle(data, family="exponential"):
    with quiet():
        return bm.fit_mle(bm.SeriesModel(data, family))


def test_a_requirement_gets_the_textbook_confidence_and_is_not_rounded_up_to_its_level():
    fit = mle(counted({"A": 25}, 5_000_000))  # the mean life is 200,000, and its log has a standard error of 1/5
    close = round(200_000 * np.exp(-stats.norm.ppf(0.94755) / 5))
    _, met, open_, missed = answers(fit, require=[f"A.mean_life>{x}" for x in (100_000, close, 300_000)]).values()
    assert (met.heading, met.brief) == ("Requirement: mean life of A above 100,000", "Met: the confidence is over 99%.")
    assert open_.brief == "Not shown: the confidence is 94.75%."
    assert missed.brief == f"Not met: the confidence is {stats.norm.cdf(5 * np.log(2 / 3)):.0%}."
    bound = float(re.search(r"it is above ([\d,]+)", met.sentences[0])[1].replace(",", ""))
    assert bound == pytest.approx(200_000 * np.exp(-stats.norm.ppf(0.95) / 5), rel=1e-3)


def test_the_answers_come_in_order_with_the_fits_figures_and_their_cautions(pumps_mle):
    given = answers(pumps_mle, 500, {"pump": (1, 5), "board": (1, 5)}, "valve.reliability(20000)<0.5")
    weakest, requirement, spares, pump, board = given.values()
    assert "of the failures up to age 1,500 hours" in weakest.brief
    assert requirement.heading == "Requirement: reliability at age 20,000 hours of valve below 0.5"
    assert "extrapolated" in requirement.cautions[0].text and not pump.cautions
    assert f"Stock {pumps_mle.forecast(500).loc['pump', 'upper']:.0f} of pump" in spares.brief
    age = pumps_mle.replacement_age("pump", planned=1, failure=5).loc["age", "estimate"]
    assert (pump.brief, board.brief) == (f"At an age of {age:.0f} hours.", "Run it to failure: no clear wear-out.")


def test_each_share_is_named_where_the_whole_life_has_another_leader():
    parts = {"early": bm.Exponential(1 / 4000), "late": bm.Weibull(4, 1600)}
    fit = mle(bm.simulate(parts, 3000, censoring=1000, random_seed=1), {"early": "exponential", "late": "weibull"})
    (answer,) = answers(fit).values()
    assert re.match(r"early, with \d+% of the failures up to age 1,000", answer.brief)
    assert re.match("Over the whole life.* late ", answer.sentences[-1])


def test_a_missed_backtest_stands_beside_the_forecast():
    fit = mle(bm.simulate({"A": bm.Weibull(3, 100)}, 300, censoring=100, random_seed=1))
    misfit, backtest = answers(fit, forecast=10)["Spares"].cautions
    assert "A fits poorly" in misfit.text and backtest.brief == "the backtest missed" and "too low" in backtest.text


def test_a_warranty_report_forecasts_returns_unasked():
    chart = {"Month": ["Jan 2024", "Feb 2024", "Mar 2024"], "Shipped": [100, 140, 150]}
    chart |= {"Feb 2024": [3, None, None], "Mar 2024": [3, 2, None], "Apr 2024": [5, 4, 4]}
    fit = mle(bm.read_warranty(pd.DataFrame(chart), limit=12), "weibull")
    assert "extrapolated" in answers(fit)["The life"].sentences[0]  # three months say nothing of twelve
    short = mle(bm.read_warranty(pd.DataFrame(chart), limit=3), "weibull")
    failed = 1 - short.reliability(3).loc["system", "estimate"]
    assert re.fullmatch(rf"{100 * failed:.3g}% .* within the warranty of 3 months.", answers(short)["The life"].brief)
    answer = answers(fit)["Returns to expect"]
    assert re.match(r"Expect 15.4 returns \(.*\) in the next month and .* in the next 12 months", answer.brief)
    assert "369 units" in answer.sentences[0] and "extrapolated" in answer.cautions[0].text


def test_a_log_whose_repairs_renew_nothing_is_not_told_to_stock_nothing():
    fit = mle(bm.simulate({"A": bm.Exponential(0.01)}, 10, censoring=300, repair="minimal", random_seed=1))
    assert f"Stock {fit.forecast(300).loc['A', 'upper']:.0f} spares" in answers(fit)["Spares"].brief


def test_a_question_that_the_fit_cannot_answer_gets_the_reason():
    given = answers(mle(counted({"A|B": 30}, 100)), 10, {"A": (1, 5)}, "A.B10>1")
    weakest, *others = given.values()
    assert weakest.brief == "The data do not show which it is."
    assert [answer.brief for answer in others] == ["No answer.", "No answer.", "Run it to failure: no wear-out."]
    assert "was assumed to be constant" in others[2].cautions[-1].text
    assert "not identified" in others[0].cautions[0].text and "still working" in others[1].sentences[0]


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"forecast": -1}, "positive length"),
        ({"forecast": "a year"}, "positive length"),
        ({"replace": {"pomp": (1, 5)}}, "Did you mean 'pump'"),
        ({"replace": {"pump": 5}}, "planned replacement and that of a failure"),
        ({"replace": ["pump"]}, "planned replacement and that of a failure"),
        ({"require": ["pump.B10"]}, "no > or <"),
    ],
)
def test_a_mistaken_question_is_an_error_and_writes_nothing(question, words, pumps_mle, tmp_path):
    with pytest.raises((ValueError, TypeError), match=words):
        pumps_mle.report(tmp_path / "report.html", **question)
    assert not list(tmp_path.iterdir())


def test_the_page_gives_each_answer_its_figure_before_the_method(pumps_mle, monkeypatch, tmp_path):
    monkeypatch.setattr("bayesmask.report.evidence.EVIDENCE", [])
    monkeypatch.setattr("bayesmask.report.findings.FINDINGS", [])
    asked = {"forecast": pd.Timedelta(days=365), "replace": {"pump": (1, 5)}, "require": ["system.B10>5000"]}
    pumps_mle.report(tmp_path / "report.html", **asked)
    opening, *sections = html.unescape((tmp_path / "report.html").read_text("utf-8")).split("<h3>")
    assert all(
        words in opening for words in ("above 5,000 hours", "Not met", "next 8,760 hours", "Caution: extrapolated")
    )
    assert [section.count("<img") for section in sections] == [1] * 4 and "extrapolated" in sections[2]


def test_a_table_has_separators_in_its_numbers_but_not_in_its_labels_and_stacks_if_it_is_wide():
    table = pd.DataFrame({"n": [12_345], 'a"b': [1234.5678]}, pd.Index([2024], name="lot"))
    cells = re.findall("<td[^>]*>([^<]*)", page := markup.html_of(table))
    assert cells == ["2024", "12,345", "1,235"] and 'data-name="a&quot;b"' in page
    screens = [int(re.search(r"wide w(\d+)", markup.html_of(t))[1]) for t in (table, pd.concat([table] * 4, axis=1))]
    assert screens[0] < 400 / 16 < screens[1]

"""Notes are typed flags, and their wording decides nothing."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.report.context import ReportContext
from bayesmask.report.findings import lives_and_wear, what_was_fitted, withheld
from bayesmask.report.weakest import weakest_part
from bayesmask.results.caveats.notes import WORDING, Caveat, Flag, Note
from tests.support import counted, quiet

SHORT = "the test was too short"


@cache
def short_test(method):
    """A test that ends at 700, when half of the defective units have failed."""
    family = bm.Defective("weibull")
    parts = {"d": family(shape=1.5, scale=900, fraction=0.3), "w": bm.Weibull(3, 3000)}
    model = bm.SeriesModel(bm.simulate(parts, 1000, censoring=700, random_seed=2), {"d": family, "w": "weibull"})
    with quiet():
        if method == "mle":
            return bm.fit_mle(model)
        return bm.sample(model, 200, chains=2, target_accept=0.9, random_seed=1)


def marked(table, words=SHORT):
    return list(table.index[table["note"].str.contains(words)])


@pytest.mark.parametrize("method", ["mle", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_short_test_marks_the_figures_beyond_its_end_and_none_within_it(method):
    fit = short_test(method)
    assert marked(fit.summary()) == [("d", "scale"), ("d", "fraction")]
    for table in (fit.reliability(1400), fit.hazard(800), fit.density(800), fit.quantile(0.2), fit.mean_life()):
        assert marked(table) == ["system", "d"]
    assert marked(fit.remaining_life(650, 0.1)) == ["system", "d"]
    for table in (fit.cause_probability(), fit.cause_probability(900), fit.cumulative_incidence(900)):
        assert marked(table) == ["d", "w"]  # the causes compete
    assert marked(fit.forecast(700)) == ["system", "d", "w"]
    assert ("median", "now") in marked(fit.improvement("d", np.inf))
    assert ("median", "improved") not in marked(fit.improvement("d", np.inf))
    assert "age" in marked(fit.replacement_age("d", planned=1, failure=20))
    assert not marked(fit.replacement_age("w", planned=1, failure=20))
    for table in (fit.reliability([100, 700]), fit.hazard(500), fit.quantile(0.05), fit.forecast(100, [200] * 9)):
        assert not marked(table)


def test_a_short_test_is_marked_in_the_diagnostics_too():
    table = bm.diagnostics.intervals(short_test("mle"), quantities=["B5", "reliability(1000)"])
    assert marked(table) == [("d", "scale"), ("d", "fraction"), *((c, "reliability(1000)") for c in ("system", "d"))]


def test_a_caveat_on_a_component_marks_all_that_depends_on_it_and_nothing_else():
    fit = bm.fit_mle(bm.SeriesModel(counted({"A": 30, "B": 20, "C": 20, "A|B": 1, "B|C": 1}, 60), "exponential"))
    vars(fit.result)["caveats"] = [Caveat("A", Note.of(Flag.PRIOR_CONFLICT))]
    assert marked(fit.summary(), "conflict") == [("A", "rate")]
    assert marked(fit.reliability(0.1), "conflict") == ["system", "A"]
    assert marked(fit.cause_probability(), "conflict") == ["A", "B", "C"]
    assert [component for _, component in marked(fit.attribution(), "conflict")] == ["A", "B"]


def test_every_flag_has_its_own_words():
    assert len({WORDING[flag] for flag in Flag}) == len(Flag)


def test_rewording_the_notes_changes_no_number_and_no_finding(monkeypatch):
    with quiet():
        data = counted({"A|B": 40, "C": 9}, 40)
        ridge = bm.fit_mle(
            bm.SeriesModel(data, {"A": "exponential", "B": "exponential", "C": "weibull"}, priors={"C.shape": 1})
        )
        confounded = bm.sample(ridge.model, 100, chains=2, target_accept=0.9, random_seed=1)

    def outputs():
        tables = [
            confounded.summary(),
            ridge.replacement_age("C", planned=1, failure=5),
            bm.diagnostics.prior_sensitivity(confounded),
            bm.diagnostics.dependence_sensitivity(confounded, tau=[0.3]).table,
            bm.diagnostics.compare_intervals(confounded, ridge, methods=["wald", "wald_natural"]),
        ]
        subjects = [ReportContext(fit, 0.95) for fit in (confounded, ridge)]
        sentences = [finding(about) for about in subjects for finding in (weakest_part, lives_and_wear, withheld)]
        return tables, repr([sentences, tables[1].notes, list(tables[-1]["reason"])])

    tables, sentences = outputs()
    usual = dict(WORDING)
    for flag in Flag:  # each now has the words that the others were known by
        monkeypatch.setitem(WORDING, flag, f"<{flag.name}; median, fixed, mirrored, no estimate>")
    reworded_tables, reworded = outputs()
    for table, other in zip(tables, reworded_tables, strict=True):
        pd.testing.assert_frame_equal(table.select_dtypes("number"), other.select_dtypes("number"))
    assert reworded != sentences
    restored = re.sub(r"<(\w+);.*?>", lambda match: usual[Flag[match[1].upper()]], reworded)
    assert restored.lower() == sentences.lower()


def test_simulated_data_are_called_so_whatever_their_notes_say(pumps_mle, tmp_path):
    problem = pumps_mle.result.problem
    reworded = problem.with_data(replace(problem.data, notes=()))
    bm.PointFit(replace(pumps_mle.result, problem=reworded)).save(tmp_path / "fit.nc")
    assert "are simulated" in what_was_fitted(ReportContext(bm.load(tmp_path / "fit.nc"), 0.95))[0]

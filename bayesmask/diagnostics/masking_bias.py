"""Whether masking is ignorable, and what ignoring it costs when it is not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from bayesmask.data import nonparametric
from bayesmask.diagnostics.design import expected_model
from bayesmask.families import Lifetime
from bayesmask.inference.point import optimize
from bayesmask.masking import Mechanism
from bayesmask.reading.reader import read_data
from bayesmask.results.answers import quantities as wanted_of
from bayesmask.results.quantity import Table
from bayesmask.text import Printable


def large_sample_bias(
    parts: Mapping[str, Lifetime],
    masking: Mechanism,
    *,
    assumed: Mechanism | None = None,
    censoring: Any = None,
    covariates: Any = None,
    shared: Any = (),
    quantities: Any = None,
) -> Table:
    """What the ignorable fit tends to when sets really arise by ``masking``: the ``truth``, the ``limit``,
    and the ``bias`` between them. It is computed by maximizing the expected log-likelihood.

    ``assumed`` fits with that mechanism instead. The other arguments are as in `expected_information`.
    """
    model, truth = expected_model(parts, masking, censoring, covariates, shared, assumed)
    fit, wanted = optimize(model, "mle"), wanted_of(model, quantities)
    frame = pd.DataFrame(
        {"truth": wanted.function(model._layout.tables(truth[:, None]))[:, 0], "limit": fit._values(wanted)},
        wanted.index,
    )
    frame["bias"] = frame["limit"] - frame["truth"]
    frame["relative_bias"] = frame["bias"] / frame["truth"]
    return Table.of(
        frame,
        f"The large-sample limit of the fit that assumes {model.masking}, when the truth is {masking}.",
        fit.warnings,
    )


@dataclass(frozen=True, eq=False, repr=False)
class C2Check(Printable):
    """The result of `check_c2`.

    Attributes
    ----------
    statistic, df, p_value
        A likelihood-ratio test of C2, referred to the chi-squared distribution.
    table
        For each set, the confirmed causes ``observed``, and those ``expected`` under C2.
    verdict
        The conclusion in words.
    """

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame
    verdict: str

    def _sections(self) -> list[Any]:
        return [
            f"Check of C2: likelihood ratio {self.statistic:.2f} on {self.df} df, p = {self.p_value:.3g}. "
            f"{self.verdict}",
            self.table,
        ]


def check_c2(data: Any) -> C2Check:
    """Test C2 against the causes that were confirmed afterwards. It needs no model of life.

    Under C2, the causes within every set are in proportion to the components' overall shares of the failures.
    It assumes that masking does not change with age, and that units were not chosen for their likely cause.
    """
    data = read_data(data)
    rows, names, m = data._rows, np.array(data.components, object), len(data.components)
    confirmed = np.zeros(rows.sets.shape)
    np.add.at(confirmed, (rows.listed[rows.cause >= 0], rows.cause[rows.cause >= 0]), rows.count[rows.cause >= 0])
    if confirmed[~rows.sets].any():
        where = data._where((rows.cause >= 0) & ~rows.sets[rows.listed, rows.cause])
        raise ValueError(
            f"C1 fails before C2 can be checked: the confirmed cause is outside the set in {where}. Fit "
            "masking.Bernoulli with a prior on accuracy."
        )
    seen = (rows.set_counts() > 0) & rows.sets.any(axis=1)
    sets, counts, confirmed = rows.sets[seen], rows.set_counts()[seen], confirmed[seen]
    opened = confirmed.sum(axis=1)
    if not (tested := (opened > 0) & (sets.sum(axis=1) > 1)).any():
        raise ValueError("No masked failure has a confirmed cause. Record the causes of some in the 'cause' column.")
    evidence, weights = (np.vstack([sets, np.eye(m, dtype=bool)]), np.append(counts - opened, confirmed.sum(axis=0)))
    share = nonparametric.shares(evidence[weights > 0], weights[weights > 0])
    expected = opened[:, None] * sets * share / (sets @ share)[:, None]
    observed = np.append(counts, confirmed)
    fitted = np.append(counts.sum() * nonparametric.set_weights(sets, counts) * (sets @ share), expected)
    statistic = max(2 * float(observed[observed > 0] @ np.log(observed[observed > 0] / fitted[observed > 0])), 0.0)
    inferred = np.linalg.matrix_rank(np.vstack([sets, np.eye(m)[sets[tested].any(axis=0)]])) - np.linalg.matrix_rank(
        sets * 1.0
    )
    if (df := int((sets[tested].sum(axis=1) - 1).sum() - inferred)) < 1:
        raise ValueError(
            "The confirmed causes are all that separates these components, so there is nothing to check them against."
        )
    p_value, (row, cause) = float(chi2.sf(statistic, df)), np.nonzero(sets & tested[:, None])
    verdict = (
        "The confirmed causes contradict C2, so the ignorable fit is biased. Estimate the masking, with "
        "masking=bm.masking.Bernoulli(a prior)."
        if p_value < 0.05
        else "The confirmed causes give no evidence against C2."
    )
    verdict += " Some expected counts are below 5, so the p-value is rough." * bool((expected[row, cause] < 5).any())
    index = pd.MultiIndex.from_arrays(
        [["|".join(names[sets[i]]) for i in row], names[cause]], names=["candidates", "cause"]
    )
    return C2Check(
        statistic,
        df,
        p_value,
        pd.DataFrame({"observed": confirmed[row, cause], "expected": expected[row, cause]}, index),
        verdict,
    )

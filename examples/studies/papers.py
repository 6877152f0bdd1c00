"""Reproduce the simulation studies of the source papers: `python examples/studies/papers.py [--quick]`.

docs/studies.md sets the output beside the published figures.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesmask as bm
from bayesmask import diagnostics, masking, studies

QUICK = "--quick" in sys.argv
THREE = {"1": bm.Exponential(1.0), "2": bm.Exponential(1.5), "3": bm.Exponential(2.0)}
FIFTH = bm.censoring.Fraction(0.2)
BOTH = {"ignorable": studies.Estimator(), "known": studies.Estimator(known_masking=True)}


def show(title, table):
    print(f"\n{title}\n{pd.DataFrame(table).round(3).to_string()}")


def study(designs, estimators, replications=1000):
    table = studies.run(designs, estimators, 2 if QUICK else replications, random_seed=1)
    return table.set_index([name for name in table.columns[: table.columns.get_loc("truth")] if name != "design"])


def covariance():
    """The exponential paper, section 18: 10,000 fits with sets of size two."""
    parts = {"1": bm.Exponential(2), "2": bm.Exponential(3), "3": bm.Exponential(4)}
    fits = [
        diagnostics.exponential.mle(bm.simulate(parts, 1000, masking=masking.FixedSize(2), random_seed=seed))
        for seed in range(20 if QUICK else 10_000)
    ]
    show("Covariance of the fits at rates (2, 3, 4)", pd.DataFrame(fits).cov())
    show(
        "Inverse of the expected information",
        diagnostics.expected_information(parts, 1000, masking=masking.FixedSize(2)).covariance,
    )


def block():
    """The Weibull paper, section 9.3.1: parts 1 and 2 are never told apart."""
    sets = masking.Table({"1|2": {"1": 1, "2": 1}, "3": {"3": 0.9}, "1|2|3": {"3": 0.1}})
    rates = {"1": bm.Exponential(2), "2": bm.Exponential(3), "3": bm.Exponential(2.5)}
    data = bm.simulate(rates, 500, masking=sets, censoring=bm.censoring.Fraction(0.25), random_seed=1)
    model = bm.SeriesModel(data, "exponential", masking=sets)
    fit = bm.fit_mle(model)
    show("The exponential ridge", pd.concat([fit.summary(), fit.totals()]))
    total = fit.totals()["estimate"].iloc[0]
    along = {share: bm.fit_mle(model.replace(priors={"1.rate": share * total})).loglik for share in (0.1, 0.5, 0.9)}
    show("The log-likelihood at three splits", pd.Series(along))
    show("The ignorable fit's limit for part 3", diagnostics.large_sample_bias(rates, sets).loc[["3"]])
    steep = {"1": bm.Weibull(40, 2), "2": bm.Weibull(10, 3), "3": bm.Weibull(30, 2)}
    data = bm.simulate(steep, 500, masking=sets, censoring=2.05, random_seed=1)
    ordered = bm.SeriesModel(data, masking=sets, blocks=[bm.priors.Block(["2", "1"], ordered="shape")])
    show("The Weibull block, ordered", bm.sample(ordered, random_seed=1).summary())


def table_1():
    """The relaxed-masking paper, Table 1."""
    parts = {"1": bm.Exponential(1), "2": bm.Exponential(2)}
    mechanisms = [("C2 holds", masking.Bernoulli(0.3)), ("C2 fails", masking.Bernoulli([0.8, 0.1]))]
    table = study(studies.grid(parts=parts, n=400, censoring=5, masking=mechanisms), BOTH)
    show("Table 1, in percent of the truth", 100 * table[["bias", "rmse"]].div(table["truth"], axis=0))


def study_1():
    """Its Table 2. The paper's intervals are on the natural scale."""
    designs = studies.grid(parts=THREE, n=[50, 100, 200], masking=masking.Bernoulli(0.3), censoring=FIFTH)
    table = study(designs, {"mle": studies.Estimator(interval="wald_natural")})
    show("Study 1", table[["bias", "bias_mcse", "rmse", "coverage", "width", "failure_rate"]])


def compare(title, mechanisms):
    table = study(studies.grid(parts=THREE, n=200, censoring=FIFTH, masking=mechanisms), BOTH, 500)
    wide = table[["bias", "rmse"]].unstack("estimator")
    wide["limit", "ignorable"] = np.concatenate(
        [diagnostics.large_sample_bias(THREE, own)["bias"] for _, own in mechanisms]
    )
    wide["rmse", "ratio"] = wide["rmse", "ignorable"] / wide["rmse", "known"]
    show(f"{title} (Monte Carlo error of a bias: up to {table['bias_mcse'].max():.3f})", wide)


def study_2():
    """Its Table 3. The paper states neither n nor the base; these are those of its Studies 1 and 4."""
    compare("Study 2", [(decay, masking.RankBased(decay, 0.3)) for decay in (0, 1, 5, 10)])


def study_3():
    """Its Table 4, computed. The paper does not state n; 200 gives eigenvalues of its size."""
    found = {}
    for rho in (0, 0.1, 0.3, 0.5, 0.6, 0.8, 0.9):
        information = diagnostics.expected_information(
            THREE, 200, masking=masking.Correlated(0.3, rho), censoring=FIFTH
        )
        found[rho] = {
            "smallest eigenvalue": information.eigenvalues[0],
            "condition number": information.condition_number,
        }
    show("Study 3", pd.DataFrame(found).T)


def study_4():
    """Its Table 5."""
    compare("Study 4", [(power, masking.HazardWeighted(power, 0.5)) for power in (0, 0.5, 1, 2)])


def study_5():
    """Its Table 6."""
    mechanisms = [
        ("W1", masking.Bernoulli(0.3)),
        ("W3, W4", masking.Bernoulli([[1, 0.5], [0.3, 1]])),
        ("W6, W7", masking.HazardWeighted(1, 0.5)),
    ]
    designs = studies.grid(
        parts={"1": bm.Weibull(2, 3), "2": bm.Weibull(1.5, 4)}, n=200, censoring=8, masking=mechanisms
    )
    show("Study 5", study(designs, BOTH, 500)[["bias", "bias_mcse", "rmse", "failure_rate"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.FitWarning)  # the tables' notes say the same
    for part in (covariance, block, table_1, study_1, study_2, study_3, study_4, study_5):
        part()

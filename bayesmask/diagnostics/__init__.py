"""Diagnostics of a fit: how certain it is, how well it matches the data, and how much its assumptions matter."""

from bayesmask.diagnostics import exponential
from bayesmask.diagnostics.backtesting import backtest
from bayesmask.diagnostics.calibration import calibrate
from bayesmask.diagnostics.comparison import compare_models, loo
from bayesmask.diagnostics.confirmed import check_c2
from bayesmask.diagnostics.demonstration_plans import demonstration
from bayesmask.diagnostics.dependence import dependence_sensitivity
from bayesmask.diagnostics.goodness import goodness_of_fit
from bayesmask.diagnostics.information import expected_information, observed_information
from bayesmask.diagnostics.informative_masking import masking_sensitivity
from bayesmask.diagnostics.interval_comparison import compare_intervals, intervals
from bayesmask.diagnostics.masked_shares import masking_summary
from bayesmask.diagnostics.masking_bias import large_sample_bias
from bayesmask.diagnostics.parts import check_parts
from bayesmask.diagnostics.planning import gain_from_resolving, sample_size
from bayesmask.diagnostics.predictive import posterior_predictive, prior_predictive
from bayesmask.diagnostics.resampling import bootstrap
from bayesmask.diagnostics.sensitivity import compare_priors, prior_sensitivity

__all__ = [
    "backtest",
    "bootstrap",
    "calibrate",
    "check_c2",
    "check_parts",
    "compare_intervals",
    "compare_models",
    "compare_priors",
    "demonstration",
    "dependence_sensitivity",
    "expected_information",
    "exponential",
    "gain_from_resolving",
    "goodness_of_fit",
    "intervals",
    "large_sample_bias",
    "loo",
    "masking_sensitivity",
    "masking_summary",
    "observed_information",
    "posterior_predictive",
    "prior_predictive",
    "prior_sensitivity",
    "sample_size",
]

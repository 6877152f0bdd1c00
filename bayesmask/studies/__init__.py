"""Repeated simulate-and-fit, to see how estimators behave under known designs."""

from bayesmask.studies.design import Design, Estimator, grid
from bayesmask.studies.runner import run

__all__ = ["Design", "Estimator", "grid", "run"]

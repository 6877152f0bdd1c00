"""Priors in an engineer's terms, and priors on groups of components."""

from bayesmask.priors.elicitation import between, experience, handbook
from bayesmask.priors.groups import Block, Pool

__all__ = ["Block", "Pool", "between", "experience", "handbook"]

"""Priors in an engineer's terms, priors on several components at once, and earlier records as a prior."""

from bayesmask.priors.blocks import Block, Pool
from bayesmask.priors.earlier import Earlier
from bayesmask.priors.elicitation import between, experience, handbook

__all__ = ["Block", "Earlier", "Pool", "between", "experience", "handbook"]

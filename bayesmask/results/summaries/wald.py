"""Wald limits: each figure is taken to be normal on the scale of its link, with the delta method's standard error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from bayesmask.families.formulas import INVERSE_LINKS, LINKS


class Wald(NamedTuple):
    """The estimates of several figures and their standard errors, both on the links' scales."""

    centre: np.ndarray
    spread: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, value: np.ndarray, sd: np.ndarray, links: Sequence[str]) -> "Wald":
        """Convert estimates and standard errors from the natural scale."""
        kinds, centre, spread = np.array(links), np.empty(len(value)), np.empty(len(value))
        with np.errstate(all="ignore"):
            unit = {"log": value, "identity": np.ones(len(value)), "logit": value * (1 - value)}
            for link in set(links):
                linked = kinds == link
                spread[linked] = np.where(sd > 0, sd / unit[link], 0.0)[linked]
                centre[linked] = LINKS[link](value[linked].clip(max=1 if link == "logit" else np.inf))
        return cls(centre, spread, kinds)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Give the upper confidence limits at these levels, as figures x levels."""
        with np.errstate(all="ignore"):
            limits = self.centre[:, None] + np.outer(self.spread, ndtri(levels))
            for link in set(self.links):
                limits[self.links == link] = INVERSE_LINKS[link](limits[self.links == link])
        return limits

    def confidence(self, limit: float, above: bool) -> np.ndarray:
        """Give the level at which each figure's lower bound, or else its upper one, is at this limit."""
        with np.errstate(all="ignore"):
            inside = {"log": max(limit, 0.0), "identity": limit, "logit": np.clip(limit, 0.0, 1.0)}
            margin = self.centre - [LINKS[link](np.float64(inside[link])) for link in self.links]
            margin = margin if above else -margin
            return np.where(self.spread == 0, margin > 0, ndtr(margin / self.spread))

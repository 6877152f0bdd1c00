"""What posteriors and point fits have in common: how a quantity becomes a table, with its notes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmask.answers.quantity import Quantity, all_parameters
from bayesmask.answers.questions import SHARE
from bayesmask.families.definition import FRACTION
from bayesmask.model.defectives import too_short
from bayesmask.model.parameters import spare_name
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.conflict import Conflict, conflict_caveats, conflict_warnings, find_conflicts
from bayesmask.results.caveats.earlier import separated_by_earlier
from bayesmask.results.caveats.earlier_conflict import find_earlier_conflicts
from bayesmask.results.caveats.misfit import misfit_caveats, misfit_warnings
from bayesmask.results.caveats.notes import Caveat, Flag, Note, flag_where, has_flag, joined
from bayesmask.results.caveats.part_check import PartCheck, check_each_part
from bayesmask.results.caveats.spread import bounds_sentences
from bayesmask.results.summaries.departure import departure_sentences
from bayesmask.results.tables.table import FIGURES, Table, tails
from bayesmask.text import listing


@dataclass(frozen=True, eq=False)
class Result:
    """The record behind a fit. A subclass says how sure the fit is of a function of the parameters.

    Throughout, ``evaluated`` is a quantity's function at `values`, with a row for each figure.
    """

    problem: Problem
    warnings: tuple[str, ...]
    info: dict[str, Any]
    checks: tuple[PartCheck, ...] = field(default=(), kw_only=True)  # by component, once it has been `checked`
    conflicts: tuple[Conflict, ...] = field(default=(), kw_only=True)  # of its priors with the data, likewise

    @property
    def converged(self) -> bool:
        return True

    @property
    def values(self) -> np.ndarray:
        """The unconstrained parameter values at which quantities are evaluated: parameters x draws x 1."""
        raise NotImplementedError

    @property
    def central_values(self) -> np.ndarray:
        """The one set of `values` that best stands for the fit."""
        return self.values[:, :1]

    @property
    def uses_prior(self) -> bool:
        """Whether the fit was made with the problem's prior."""
        return True

    def checked(self) -> Self:
        """Check the parts and the priors against the data, and add the warnings. Refits that no user sees do not."""
        if not self.converged:
            return self
        checks = check_each_part(self.problem, self.central_values)
        tested = self.with_conflicts()
        # A conflict explains the misfit of the parts that it has moved, so another family would be the wrong advice.
        explained = {caveat.component for caveat in conflict_caveats(tested.conflicts)}
        unexplained = [
            check._replace(p_value=1.0) if name in explained else check
            for name, check in zip(self.problem.components, checks, strict=False)
        ]
        return replace(tested, warnings=(*tested.warnings, *misfit_warnings(self.problem, unexplained)), checks=checks)

    def with_conflicts(self) -> Self:
        """Test the priors and any earlier records against the data, and add the warnings."""
        if not self.converged:
            return self
        compress = self.info.get("compress", True)
        conflicts = find_conflicts(self.problem, compress) if self.uses_prior else ()
        conflicts += find_earlier_conflicts(self.problem, compress)
        return replace(self, warnings=(*self.warnings, *conflict_warnings(conflicts)), conflicts=conflicts)

    def describe(self, evaluated: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[Note]]:
        """Give each row's estimate, sd and interval, and a note on how they were formed."""
        raise NotImplementedError

    def influences(self, evaluated: np.ndarray) -> list[Note]:
        """Flag each row that rests on the prior, or on which mode is the true one."""
        raise NotImplementedError

    def plausible(self, evaluated: np.ndarray, link: str) -> np.ndarray:
        """Give draws that represent the uncertainty of one row."""
        raise NotImplementedError

    def scenarios(self, n: int) -> np.ndarray:
        """Give n draws of all the parameters, shaped like `values`, that represent the fit's uncertainty."""
        raise NotImplementedError

    def intervals(self, prob: float) -> str:
        """Say what the estimates and intervals are, to end a caption."""
        raise NotImplementedError

    def headline(self) -> str:
        raise NotImplementedError

    def thinned(self, most: int) -> Self:
        """Keep about this many draws at most. A point fit has none to drop."""
        return self

    def require_model_prior(self, what: str) -> None:
        """Refuse ``what`` unless the problem's prior is the one that the fit was made with."""

    def component_notes(self) -> dict[str, Note]:
        """Give the notes that hold for a component's own figures, but not for sums that include it."""
        return self._mirrored(Flag.MIRRORED)

    @cached_property
    def caveats(self) -> list[Caveat]:
        """The notes that hold for every figure that depends on a component."""
        return [
            *conflict_caveats(self.conflicts),
            *misfit_caveats(self.problem, self.checks),
            *self._short_test_caveats(),
        ]

    def _short_test_caveats(self) -> list[Caveat]:
        problem = self.problem
        if not self.converged or not any(family.traits.wraps for family in problem.families.values()):
            return []
        return [
            Caveat(
                name,
                Note.of(Flag.TOO_SHORT),
                after=problem.watched.of_part(problem.components.index(name)).last,
                parameters=[p.name for p in problem.parameters.all if p.name == FRACTION or p.power],
            )
            for name in too_short(problem, self.scenarios(1000))
        ]

    def frame(self, quantity: Quantity, prob: float, evaluated: np.ndarray | None = None) -> pd.DataFrame:
        """Summarize a quantity. The ``note`` column holds `Note` objects, which `Table.of` puts into words."""
        tails(prob)
        evaluated = quantity.function(self.values) if evaluated is None else evaluated
        figures, notes = self.describe(evaluated, quantity.links, prob)
        frame = pd.DataFrame(figures, quantity.index, FIGURES)
        frame["note"] = pd.Series(joined(self.cautions(quantity, evaluated), notes), frame.index, object)
        return frame

    def table(self, quantity: Quantity, prob: float, caption: str = "", evaluated: np.ndarray | None = None) -> Table:
        """Summarize a quantity for a reader."""
        frame = self.frame(quantity, prob, evaluated)
        return Table.of(frame, f"{caption}: {self.intervals(prob)}.", self.remarks(quantity, frame["note"]))

    def remarks(self, quantity: Quantity, notes: Iterable[Note]) -> list[str]:
        """Give the sentences that go under a quantity's figures, which have these notes."""
        remarks = [quantity.remark] if quantity.remark else []
        return remarks + (bounds_sentences(self.problem) if has_flag(notes, Flag.SPREAD).any() else [])

    def parameter_frame(self, prob: float) -> pd.DataFrame:
        """Summarize the parameters, as `frame` does a quantity."""
        frame = self.frame(all_parameters(self.problem.parameters), prob)
        frame.loc[self.problem.parameters.row_to_free < 0, "note"] = Note.of(Flag.FIXED)
        return frame

    def summary(self, prob: float) -> Table:
        remarks = departure_sentences(self.problem, self.scenarios, prob) if self.converged else []
        return Table.of(
            self.parameter_frame(prob), f"Parameters: {self.intervals(prob)}.", remarks + bounds_sentences(self.problem)
        )

    def cautions(self, quantity: Quantity, evaluated: np.ndarray) -> list[Note]:
        """Flag each figure that should not be taken for a finding of the data."""
        return joined(
            *(self._marked(quantity, caveat) for caveat in self.caveats),
            self._notes_by_component(quantity),
            self.influences(evaluated),
            flag_where(quantity.extrapolated(self.values) & self.converged, Flag.EXTRAPOLATED),
        )

    def _marked(self, quantity: Quantity, caveat: Caveat) -> list[Note]:
        """Put the caveat's note on the figures that it affects."""
        affected = quantity.depends_on(caveat.component, self.problem.components)
        if caveat.after is not None and affected.any():
            affected &= quantity.reaches(self.values, caveat.after)
        if caveat.before is not None and affected.any():
            affected &= ~quantity.reaches(self.values, caveat.before)
        parameters = {(p.component, p.name) for p in self.problem.parameters.all}
        for row, label in enumerate(quantity.index):
            if label in parameters:
                component, name = label
                affected[row] = component == caveat.component and (
                    caveat.parameters is None or name in caveat.parameters
                )
        return [caveat.note if marked else Note() for marked in affected]

    def _notes_by_component(self, quantity: Quantity) -> list[Note]:
        """Give each row the note of the component that it is about."""
        notes, problem, subjects = self.component_notes(), self.problem, quantity.subjects
        notes = separated_by_earlier(problem) | notes if self.converged else notes
        if notes and not quantity.about and {"component", "parameter"} <= set(quantity.index.names):
            # On a ridge it is the scales that the data cannot set. Shapes and coefficients are judged for themselves.
            exempt = {
                (p.component, p.name)
                for p in problem.parameters.all
                if p.component in problem.identifiability.details.ridge
                and (p.column >= 0 or p.name != getattr(problem.families[p.component].traits.scale, "name", p.name))
            }
            subjects = [
                "" if (subject, name) in exempt else name.removeprefix(SHARE) if name.startswith(SHARE) else subject
                for subject, name in zip(subjects, quantity.index.get_level_values("parameter"), strict=True)
            ]
        return [notes.get(subject, Note()) for subject in subjects]

    def _mirrored(self, flag: Flag) -> dict[str, Note]:
        """Flag each component that can trade places with another."""
        return {
            name: Note.of(flag, listing([other for other in group if other != name], "or"))
            for group in self.problem.identifiability.details.mirrored
            for name in group
        }

    def _prior_driven(self) -> dict[str, Note]:
        """Flag each component, and the system, whose life only a prior can set."""
        identifiability = self.problem.identifiability
        names = [*identifiability.details.ridge, *identifiability.unnamed, *identifiability.details.too_few_ages]
        if identifiability.details.too_few_ages or not identifiability.rank:
            names.append(spare_name("system", self.problem.components))
        partly = [name for finding in identifiability.details.symptoms for name in finding.components]
        return dict.fromkeys(partly, Note.of(Flag.PRIOR_SENSITIVE)) | dict.fromkeys(names, Note.of(Flag.PRIOR_DRIVEN))

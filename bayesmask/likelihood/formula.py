"""The likelihood of a series system with masked causes of failure.

It is that of Usher and Hodgson (1988), IEEE Transactions on Reliability 37(5), with weights w for the masking. With a
the latest age at which a unit is known to have worked, its log-likelihood is

    log R(a) - log R(entry) + log sum_k w_k(c) g_k,

where g_k is the hazard of cause k for an exact failure, and otherwise the probability of failing from k
within the row's span, given survival to a. A right-censored row lacks the last term. Symptoms
multiply the weights (`symptoms.py`).
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pytensor.tensor as pt

from bayesmask.engine.maths import TINY, Tensor, logsumexp
from bayesmask.families.snapshot import snapshot
from bayesmask.likelihood import overlapping_spans, quadrature, sparse_sets
from bayesmask.likelihood.symptoms import Symptom
from bayesmask.likelihood.system import Structure, System, with_draw_axes
from bayesmask.masking import Mechanism, mechanism

KINDS = ("survival", "exact", "span")
type Columns = Mapping[str, Tensor]


@dataclass(frozen=True, eq=False)
class Formula:
    """The formula for one system and masking mechanism, applied to columns with rows along the last axis.

    The columns are ``log_t`` and ``x``; for failures ``log_w``, and ``listed`` if the `weights_vary`,
    and ``symptoms`` if there are any;
    for spans ``depth``, and a mesh (``owner``, ``low``, ``width``) if one was chosen beforehand. `sparse_sets.py`
    and `overlapping_spans.py` lay large data out in other columns, on which the same terms take less work.
    """

    structure: Structure
    masking: Mechanism
    names: tuple[str, ...]
    panels: int = quadrature.PANELS
    symptoms: tuple[Symptom, ...] = ()
    order: int = quadrature.ORDER  # of the rule on a mesh

    def __post_init__(self) -> None:
        self.masking.unknowns(self.names)
        if self.masking.uses_order and not self.structure.proportional and len(self.names) > 2:
            raise ValueError(
                f"{self.masking} has an exact likelihood only where hazards are proportional: exponential "
                "components, or Weibull ones with shared=['shape']. Use one of those, or another mechanism."
            )

    @cached_property
    def weights_vary(self) -> bool:
        """Whether the masking weights depend on parameters. If not, they are data, and all mechanisms share a graph."""
        return self.masking.uses_hazards or bool(self.masking.unknowns(self.names))

    @cached_property
    def key(self) -> Hashable:
        rule = None if self.structure.proportional else self.order if self.needs_mesh else self.panels
        symptoms = tuple((symptom.start, len(symptom.levels)) for symptom in self.symptoms)
        return self.structure, rule, self.masking.key(self.names) if self.weights_vary else None, symptoms

    @property
    def needs_mesh(self) -> bool:
        """Whether spans are integrated on a mesh, rather than in closed form or by the windowed rule."""
        return not self.structure.proportional and not self.structure.kinks.moving_jumps

    def snapshot(self) -> "Formula":
        """Return the formula with the user's own families and masking function as they stand now."""
        parts = tuple(replace(part, family=snapshot(part.family)) for part in self.structure.parts)
        return replace(self, structure=replace(self.structure, parts=parts), masking=mechanism.snapshot(self.masking))

    def term(self, kind: str, values: Tensor, columns: Columns) -> Tensor:
        """Build each row's term of one of the three KINDS."""
        if kind == "survival":
            return -System(self.structure, values, columns["x"]).total(columns["log_t"])
        if kind == "exact" and "log_w" not in columns:
            return sparse_sets.log_sums(self.structure, values, columns)
        return logsumexp(self.by_cause(kind, values, columns))

    def by_cause(self, kind: str, values: Tensor, columns: Columns) -> Tensor:
        """Build log w_k(c) g_k, with k along the first axis."""
        system = System(self.structure, values, columns["x"])
        log_g = log_hazard = system.log_hazard(columns["log_t"])
        if kind == "span":
            span = quadrature.describe(system, columns["log_t"], columns["depth"])
            share = log_hazard if self.structure.proportional else self._log_integrals(system, span, columns)
            log_g = span.log_mass + (share - logsumexp(share))
        return log_g + self.log_weights(values, columns, log_hazard)

    def log_weights(self, values: Tensor, columns: Columns, log_hazard: Tensor) -> Tensor:
        """Build the log of w_k(c) times the probability of the symptoms."""
        log_w = self.log_set_weights(values, columns, log_hazard)
        for i, symptom in enumerate(self.symptoms):
            log_w = log_w + symptom.log_table(values, len(self.names))[..., columns["symptoms"][i]]
        return log_w

    def log_set_weights(self, values: Tensor, columns: Columns, log_hazard: Tensor) -> Tensor:
        """Build log w_k(c), with LOG_ZERO for any cause that a later diagnosis ruled out."""
        if not self.weights_vary:
            return with_draw_axes(columns["log_w"], values)
        unknowns = self.masking.read(self.names, values, self.structure.starts[-1])
        log_w = self.masking.log_weights(self.names, with_draw_axes(columns["listed"], values), log_hazard, unknowns)
        return with_draw_axes(columns["log_w"], values) + log_w

    def total(self, values: Tensor, symbols: Columns) -> Tensor:
        """Build the weighted sum over all rows, from columns named like ``exact.log_t`` and ``exact.weight``."""
        total = pt.zeros_like(values[0, ..., 0])
        for kind in KINDS:
            if columns := {name.split(".")[1]: s for name, s in symbols.items() if name.startswith(f"{kind}.")}:
                total += (self.term(kind, values, columns) * columns["weight"]).sum(axis=-1)
        return total

    def _log_integrals(self, system: System, span: quadrature.Span, columns: Columns) -> Tensor:
        if "origin" in columns:
            return overlapping_spans.log_integrals(system, columns)
        if "owner" in columns:
            pieces = quadrature.on_panels(system, span, columns["owner"], columns["low"], columns["width"], self.order)
            integrals = pt.zeros_like(span.bound)[..., columns["owner"]].inc(pieces)
        else:
            integrals = quadrature.windowed(system, span, columns["log_t"], columns["depth"], self.panels)
        return pt.log(integrals + TINY) + span.bound

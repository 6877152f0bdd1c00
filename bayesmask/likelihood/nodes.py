"""The data as the formula reads them: nodes, which are weighted rows, for each of its three kinds of term."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bayesmask.data.records import Records
from bayesmask.engine.graph import run
from bayesmask.engine.maths import IMPOSSIBLE, Tensor
from bayesmask.errors import DataError
from bayesmask.likelihood.codes import combined_codes
from bayesmask.likelihood.exposure import with_past_exposure
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.symptoms import symptom_codes
from bayesmask.likelihood.terms import age_columns, log_confirmed, terms_of

MANY_ROWS = 10_000  # beyond this, a sample decides whether it pays to look for rows with equal covariates


@dataclass(frozen=True)
class Nodes:
    """The weighted rows for one kind of term. Nodes that differ only in ``log_t`` lie on one smooth curve."""

    log_t: np.ndarray  # for a span, of its start; but of its end if it starts at age 0
    weight: np.ndarray
    covariate_pattern: np.ndarray  # an index into `Likelihood.covariate_patterns`
    diagnosis: np.ndarray  # an index into `Likelihood.listed`; for a survival term, 1 for an age at entry
    length: np.ndarray  # of a span that starts after age 0; otherwise 0

    def __len__(self) -> int:
        return len(self.log_t)

    def take(self, index: np.ndarray | slice) -> "Nodes":
        return Nodes(*(getattr(self, f.name)[index] for f in fields(self)))

    @staticmethod
    def join(several: "list[Nodes]") -> "Nodes":
        return Nodes(*(np.concatenate([getattr(nodes, f.name) for nodes in several]) for f in fields(Nodes)))

    def curve_codes(self) -> np.ndarray:
        """Number the curves on which the nodes lie."""
        lengths = [np.log1p(self.length / self.length.max()).round(12)] if self.length.any() else []
        return combined_codes([self.covariate_pattern, self.diagnosis, *lengths])

    def collapse(self) -> tuple["Nodes", np.ndarray]:
        """Merge identical nodes, sorted by curve and age. Also return each original's index among the merged."""
        if not len(self):
            return self, np.zeros(0, int)
        curve, order = self.curve_codes(), np.argsort(self.log_t)
        if curve.any():  # small integers sort in linear time
            curve = curve.astype(np.min_scalar_type(curve.max()))
            order = order[np.argsort(curve[order], kind="stable")]
            curve = curve[order]
        log_t = self.log_t[order]
        new = np.append(True, (log_t[1:] != log_t[:-1]) | (curve[1:] != curve[:-1]))
        index = np.empty(len(self), np.int32)
        index[order] = np.cumsum(new, dtype=np.int32) - 1
        kept = order[new]
        others = (
            column[kept] if column.any() else np.zeros(len(kept), column.dtype)
            for column in (self.covariate_pattern, self.diagnosis, self.length)
        )
        return Nodes(log_t[new], np.bincount(index, self.weight), *others), index


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One node for each term of each row, and the covariates and diagnoses that the nodes refer to."""

    formula: Formula
    size: int  # the number of rows
    nodes: dict[str, Nodes]
    rows: dict[str, np.ndarray]  # the row that each node came from
    covariate_patterns: np.ndarray  # covariate columns x distinct values
    listed: np.ndarray  # components x diagnoses
    confirmed: np.ndarray  # for each diagnosis the confirmed cause, or -1
    log_w: np.ndarray  # components x diagnoses; only the confirmed cause's effect, if the weights vary
    symptoms: np.ndarray  # their codes, as symptoms x diagnoses

    @classmethod
    def of(cls, formula: Formula, data: Records, x: np.ndarray) -> "Likelihood":
        (rows, head_starts), m = data.clock, len(formula.names)
        if formula.structure.has_head_starts:
            x = with_past_exposure(formula.structure, data, x)
            x = np.vstack([x, np.zeros((m, len(rows))) if head_starts is None else head_starts])
        covariate_pattern = _number_patterns(x)
        covariate_patterns = np.empty((len(x), int(covariate_pattern.max()) + 1))
        covariate_patterns[:, covariate_pattern] = x
        failed = np.flatnonzero(rows.failed)
        diagnosis = np.zeros(len(rows), np.int32)
        symptoms = symptom_codes(formula.symptoms, data)
        if len(failed):
            set_and_cause = rows.listed[failed] * np.int64(m + 1) + rows.cause[failed]
            diagnosis[failed] = combined_codes([set_and_cause, *symptoms[:, failed]])
        example = np.empty(diagnosis[failed].max(initial=-1) + 1, int)
        example[diagnosis[failed]] = failed
        listed, confirmed = rows.sets[rows.listed[example]].T, rows.cause[example].astype(np.int64)
        log_w = log_confirmed(np, confirmed, np.arange(m))
        if not formula.weights_vary:
            log_w += formula.masking.evaluate(formula.names, listed.T).T

        by_kind: dict[str, Nodes] = {}
        origin: dict[str, np.ndarray] = {}
        offsets = head_starts if formula.structure.has_head_starts else None
        for kind, applies, age, sign, length in terms_of(np, rows.time, rows.upper, rows.status, rows.entry, offsets):
            at = np.flatnonzero(applies)
            code = np.full(len(at), sign < 0, np.int8) if kind == "survival" else diagnosis[at]
            lengths = np.zeros(len(at)) if length is None else length[at]
            nodes = Nodes(np.log(age[at]), sign * rows.count[at], covariate_pattern[at], code, lengths)
            if kind not in by_kind:
                by_kind[kind], origin[kind] = nodes, at
            elif len(at):
                by_kind[kind], origin[kind] = Nodes.join([by_kind[kind], nodes]), np.append(origin[kind], at)
        likelihood = cls(
            formula, len(rows), by_kind, origin, covariate_patterns, listed, confirmed, log_w, symptoms[:, example]
        )
        if (impossible := likelihood.generic_log_weights().max(axis=0, initial=-np.inf) < IMPOSSIBLE).any():
            _refuse(data, formula, rows.failed & impossible[diagnosis] & (rows.count > 0))
        return likelihood

    @property
    def all_unlike(self) -> bool:
        """Whether the rows are many, and each is taken to have different covariates."""
        return self.covariate_patterns.shape[1] == self.size > MANY_ROWS

    def columns(self, kind: str, nodes: Nodes) -> dict[str, np.ndarray]:
        """Gather the arrays that the formula takes for these nodes."""
        columns = age_columns(np, kind, nodes.log_t, nodes.length) | {
            "x": self.covariate_patterns.take(nodes.covariate_pattern, axis=1)
        }
        if kind != "survival":
            columns["log_w"] = self.log_w.take(nodes.diagnosis, axis=1)
            if self.formula.weights_vary:
                columns["listed"] = self.listed.take(nodes.diagnosis, axis=1) * 1.0
            if self.formula.symptoms:
                columns["symptoms"] = self.symptoms.take(nodes.diagnosis, axis=1)
        return columns

    @property
    def kinds(self) -> list[str]:
        """The kinds of term that the data have."""
        return [kind for kind, nodes in self.nodes.items() if nodes.weight.any()]

    def counted(self, kind: str) -> Nodes:
        """Return the nodes that have any weight."""
        nodes = self.nodes[kind]
        return nodes if nodes.weight.all() else nodes.take(nodes.weight != 0)

    def collapsed(self, kind: str) -> Nodes:
        """Find the fewest nodes that give exactly the same total: sufficient statistics, where there are any."""
        nodes = self.counted(kind)
        if self.all_unlike:
            return nodes
        if self.formula.structure.memoryless and kind == "survival":
            exposure = np.bincount(nodes.covariate_pattern, nodes.weight * np.exp(nodes.log_t))
            at = np.flatnonzero(exposure > 0)
            zeros = np.zeros(len(at))
            nodes = Nodes(np.log(exposure[at]), zeros + 1, at, zeros.astype(np.int8), zeros)
        elif self.formula.structure.memoryless:  # only the length of a span matters
            lengths = np.where(nodes.length > 0, nodes.length, np.exp(nodes.log_t)) if kind == "span" else 1.0
            nodes = replace(nodes, log_t=np.log(lengths) + np.zeros(len(nodes)), length=np.zeros(len(nodes)))
        elif kind == "survival" and nodes.diagnosis.any():
            # An entry cancels an exit at the same age, as where a repair renews nothing. Ages are then told by sign.
            net = replace(nodes, diagnosis=np.zeros_like(nodes.diagnosis)).collapse()[0]
            nodes = (
                replace(net, diagnosis=(net.weight < 0).astype(np.int8)).take(net.weight != 0)
                if net.weight.any()
                else nodes
            )
        return nodes.collapse()[0]

    def generic_log_weights(
        self, log_hazard: np.ndarray | None = None, unknowns: np.ndarray | None = None
    ) -> np.ndarray:
        """Compute log w (components x diagnoses). Weights that vary are taken at these values, or at arbitrary ones."""
        formula = self.formula
        if not formula.weights_vary:
            return self.log_w
        first, n = formula.structure.starts[-1], len(formula.masking.unknowns(formula.names))
        values = np.append(np.zeros(first), np.zeros(n) if unknowns is None else unknowns)[:, None]
        hazard = np.linspace(0, 0.5, len(formula.names)) if log_hazard is None else log_hazard

        def build(s: dict[str, Tensor]) -> list[Tensor]:
            return [formula.log_set_weights(s["values"], s, s["log_hazard"])]

        arrays = {"log_w": self.log_w, "listed": self.listed * 1.0, "log_hazard": hazard[:, None] + 0 * self.log_w}
        return run((formula.key, "weights"), build, ["values"], values=values, **arrays)[0]


def _number_patterns(x: np.ndarray) -> np.ndarray:
    """Number the distinct covariate patterns; or number the rows, if a sample shows that hardly any repeat."""
    n = x.shape[1]
    if not len(x):
        return np.zeros(n, np.int8)
    if n > MANY_ROWS:
        sample = x[:, np.random.default_rng(0).choice(n, MANY_ROWS // 2, replace=False)]
        if combined_codes(list(sample)).max() > 0.995 * sample.shape[1]:
            return np.arange(n)
    return combined_codes(list(x))


def _refuse(data: Records, formula: Formula, which: np.ndarray) -> None:
    if which.any():
        first = data.take(np.flatnonzero(which)[:1]).to_frame().iloc[0]
        cause = f" and cause {first['cause']!r}" if first["cause"] else ""
        raise DataError(
            f"Impossible under {formula.masking}: {data.where(which)}. The first has candidates "
            f"{first['candidates']!r}{cause}, which that mechanism never produces. Correct the 'candidates' and "
            "'cause' columns, or choose a mechanism that allows them, such as masking.Bernoulli(p, accuracy=0.95)."
        )

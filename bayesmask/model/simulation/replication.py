"""Replicate a model's data: the same units, watched and diagnosed as those appear to have been.

The likelihood leaves out how units were watched, and under ignorable masking how sets arise. Both are
therefore estimated from the records, as docs/diagnostics.md describes.
"""

from dataclasses import replace

import numpy as np

from bayesmask import censoring as schemes
from bayesmask.censoring import Censoring
from bayesmask.data import nonparametric
from bayesmask.data.history import History
from bayesmask.data.records import Records
from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows
from bayesmask.families.formulas import INVERSE_LINKS
from bayesmask.likelihood.simulate_logs import Segments, draw_log
from bayesmask.likelihood.simulate_symptoms import SymptomDiagnosis, SymptomScheme
from bayesmask.likelihood.simulate_units import Diagnosis, draw_units
from bayesmask.likelihood.symptoms import BLANK, symptom_codes, with_symptoms
from bayesmask.likelihood.system import Structure
from bayesmask.masking import FixedSize, Ignorable, Mechanism, Table
from bayesmask.masking.mechanism import Failures
from bayesmask.model.masking_association import masking_association
from bayesmask.model.problem import Problem
from bayesmask.model.simulation.effects import with_one_effect_each
from bayesmask.model.simulation.maintenance import Maintenance
from bayesmask.model.simulation.simulate import fleet_quantile

MAX_UNITS = 5_000_000  # in one replicate, of which a check draws hundreds
MAX_REPETITIONS = 1_000_000  # of a check, whose Monte Carlo error is by then a thousandth of its spread
# Replicates of a log are simulated together until there are this many systems, by when a step's overhead is small;
# or this many parameter values; or this many replicates, which leaves batches for several workers.
BATCH_SYSTEMS, BATCH_VALUES, MOST_IN_BATCH = 20_000, 4_000_000, 100
MASKING_STEP = 0.05  # on the link scale. Draws that are rounded to it share a mechanism, and move by 0.006 at most.


def check_repetitions(name: str, count: int, least: int) -> None:
    """Refuse a number of draws, resamples or simulations that is too small, or far more than could be of use."""
    if not least <= count <= MAX_REPETITIONS:
        raise ValueError(
            f"{name} must be from {least} to {MAX_REPETITIONS:,}; got {count:,}. A few thousand are enough."
        )


class Replicator:
    """Draws data for given parameter values. ``masking`` and ``censoring`` override what the data suggest."""

    def __init__(self, problem: Problem, masking: Mechanism | None = None, censoring: Censoring = None) -> None:
        data, rows = problem.data, problem.data.rows
        if rows.count.sum() > MAX_UNITS:
            raise ValueError(
                f"Every unit has to be simulated, so this is limited to {MAX_UNITS:,} units. Fit a sample of them."
            )
        self.problem, self._masking = problem, masking or stand_in_masking(problem)
        self._symptoms = symptom_scheme(problem, by_level=masking is None)
        self._confirmed = np.average(rows.cause >= 0, weights=rows.count * rows.failed + 1e-300)
        if data.history:
            if censoring is not None:
                raise ValueError("The systems of a log are replicated as they were watched, so give no censoring=.")
            self._maintenance = Maintenance.of(data)
            self._segments, ends = self._maintenance.segments(data, problem.x)
            self._units = data.take(ends)
            self._structure, self._parameters, self._segments = _by_system(problem, self._segments)
        else:
            unit = np.repeat(np.arange(len(rows)), np.where(rows.last_seen > rows.entry, rows.count, 0).astype(int))
            self._units, self._x = data.take(unit), problem.x[:, unit]
            self._scheme = AsWatched(self._units.rows) if censoring is None else schemes.resolve(censoring)

    def __call__(self, values: np.ndarray, rng: np.random.Generator) -> Records:
        """Draw one data set, from one draw of the unconstrained values (parameters x 1 x 1)."""
        names, symptoms = self.problem.components, self.problem.formula.symptoms
        tables = [symptom.probabilities(values, len(names)) for symptom in symptoms]
        draw_sets = diagnosis_of(self.problem, self._masking, values, rng)
        diagnose = SymptomDiagnosis(names, tables, self._symptoms, draw_sets, rng)
        data, cause = (
            self._logs(values, diagnose, rng)[0] if self._units.history else self._lives(values, diagnose, rng)
        )
        return self._with_confirmed(with_symptoms(data, symptoms, diagnose.codes(data.rows.failed)), cause, rng)

    @property
    def batch_size(self) -> int:
        """How many data sets `several` should be given. A log takes a step for each event, however few its systems."""
        if not self._units.history or self.problem.formula.symptoms:
            return 1
        systems, parameters = len(self._maintenance.replacement_ages), len(self._parameters)
        return max(1, min(BATCH_SYSTEMS // systems, BATCH_VALUES // (systems * parameters), MOST_IN_BATCH))

    def several(self, values: np.ndarray, rng: np.random.Generator) -> list[Records]:
        """Draw a data set for each of up to `batch_size` draws of the values, side by side."""
        if values.shape[1] == 1:
            return [self(values, rng)]
        draw = np.arange(values.shape[1]).repeat(len(self._maintenance.replacement_ages))
        logs = self._logs(values, diagnosis_of(self.problem, self._masking, values, rng, draw), rng)
        return [self._with_confirmed(data, cause, rng) for data, cause in logs]

    def _with_confirmed(self, data: Records, cause: np.ndarray, rng: np.random.Generator) -> Records:
        confirmed = np.where(rng.random(len(data)) < self._confirmed, cause, -1).astype(np.int16)
        return data.simulated(replace(data.rows, cause=confirmed))

    def _lives(self, values: np.ndarray, diagnose: Diagnosis, rng: np.random.Generator) -> tuple[Records, np.ndarray]:
        curves, entry = self.problem.curves(values, self._x), self._units.rows.entry
        scheme = self._scheme.settled(lambda p: fleet_quantile(curves, p))
        rows, cause = draw_units(curves, entry, lambda life: scheme.observe(life, entry, rng), diagnose, rng)
        return replace(self._units, rows=rows), cause

    def _logs(
        self, values: np.ndarray, diagnose: Diagnosis, rng: np.random.Generator
    ) -> list[tuple[Records, np.ndarray]]:
        """Simulate one large fleet that holds a copy of the log's systems for each draw, and split its log up."""
        logged, ages, draws = self._units.history, self._maintenance.replacement_ages, values.shape[1]
        assert logged is not None
        system = np.tile(np.arange(len(ages)), draws)
        policy = self._maintenance.policy(system, diagnose, ages[system], rng)
        by_system = values[self._parameters, :, 0].transpose(0, 2, 1).reshape(len(self._parameters), 1, -1)
        if draws > 1 and self._parameters.shape[1] == 1:
            by_system = by_system.repeat(len(ages), axis=-1)
        log = draw_log(self._structure, by_system, self._segments.repeated(draws), policy, rng)
        (draw, segment), replaced, logs = np.divmod(log.segment, len(self._units)), log.replaced, []
        for mine in (np.flatnonzero(draw == k) for k in range(draws)):
            rows = log.rows.take(mine)
            history = History.of(logged.column, logged.system[segment[mine]], rows, replaced[mine])
            logs.append((replace(self._units.take(segment[mine]), rows=rows, history=history), log.cause[mine]))
        return logs


def _by_system(problem: Problem, segments: Segments) -> tuple[Structure, np.ndarray, Segments]:
    """Give the structure to simulate, the indices of its parameters (x 1 or systems), and the segments for it.

    Each system keeps only its groups' effects, unless one moves between groups.
    """
    grouped = [column.grouped for column in problem.columns]
    first = np.flatnonzero(np.diff(segments.system, prepend=-1))
    if not any(grouped) or (segments.x[grouped] != segments.x[grouped][:, first[segments.system]]).any():
        return problem.structure, np.arange(len(problem.parameters.all))[:, None], segments
    structure, parameters, x = with_one_effect_each(problem.structure, segments.x)
    return structure, parameters[:, first], segments._replace(x=x)


def stand_in_masking(problem: Problem) -> Mechanism | None:
    """Return a mechanism to draw the sets, if the model's masking is ignorable and so says nothing of them."""
    return apparent_masking(problem.data) if isinstance(problem.formula.masking, Ignorable) else None


def symptom_scheme(problem: Problem, by_level: bool = True) -> SymptomScheme:
    """Estimate how often each symptom is blank, and under ignorable masking how the sets arise for each value.

    Of several symptoms, the sets follow the one on which the masking depends most clearly.
    """
    data, symptoms = problem.data, problem.formula.symptoms
    codes, failures = symptom_codes(symptoms, data), data.rows.count * data.rows.failed
    blank = tuple(((codes == BLANK) @ failures / max(failures.sum(), 1)).tolist())
    if not (symptoms and by_level and isinstance(problem.formula.masking, Ignorable)):
        return SymptomScheme(blank)
    tests = [masking_association(data, symptom.source) for symptom in symptoms]
    leading = int(np.argmin([test.p_value if test else 1.0 for test in tests]))
    each = (data.rows.take(codes[leading] == code) for code in range(len(symptoms[leading].levels) + 1))
    return SymptomScheme(blank, tuple(apparent_masking(replace(data, rows=rows)) for rows in each), leading)


def diagnosis_of(
    problem: Problem,
    masking: Mechanism | None,
    values: np.ndarray,
    rng: np.random.Generator,
    draw_of_system: np.ndarray | None = None,
) -> Diagnosis:
    """Return a function that draws candidate sets by ``masking``, or else by the model's mechanism at ``values``.

    Where the values hold several draws, ``draw_of_system`` says which is each simulated system's.
    """
    names, rows, mechanism = problem.components, problem.data.rows, masking or problem.formula.masking
    unknowns = [] if masking else mechanism.unknowns(names)
    linked = values[problem.structure.starts[-1] :, :, 0]
    if draw_of_system is not None:
        linked = np.round(linked / MASKING_STEP) * MASKING_STEP
    settings = np.transpose([INVERSE_LINKS[unknown.link](row) for unknown, row in zip(unknowns, linked, strict=False)])

    def draw_sets(mechanism: Mechanism, failures: Failures, systems: np.ndarray) -> np.ndarray:
        if not unknowns:
            return mechanism.draw(names, failures, rng)
        draws = np.zeros(len(failures.cause), int) if draw_of_system is None else draw_of_system[systems]
        return mechanism.draw_at(names, settings[draws], failures, rng)

    def diagnose(failures: Failures, systems: np.ndarray) -> np.ndarray:
        if not isinstance(mechanism, FixedSize) or mechanism.size:
            return draw_sets(mechanism, failures, systems)
        sizes = rng.choice(rows.sets.sum(axis=1), len(failures.cause), p=rows.set_counts() / rows.set_counts().sum())
        sets = np.zeros(failures.lives.shape, bool)
        for size in np.unique(sizes):
            sets |= draw_sets(replace(mechanism, size=int(size)), failures, systems) & (sizes == size)[:, None]
        return sets

    return diagnose


def apparent_masking(data: Records) -> Mechanism:
    """Find the ignorable mechanism (conditions C1, C2 and C3) under which the data's sets are likeliest."""
    rows, names = data.rows, np.array(data.components, object)
    seen = (rows.set_counts() > 0) & rows.sets.any(axis=1)
    if not seen.any():
        return Ignorable()
    sets = rows.sets[seen]
    weights = sets * nonparametric.set_weights(sets, rows.set_counts()[seen])[:, None]
    weights /= np.maximum(weights.sum(axis=0), 1)
    chances = {tuple(names[c]): dict(zip(names[c], w[c], strict=True)) for c, w in zip(sets, weights, strict=True)}
    for name, rest in zip(names, 1 - weights.sum(axis=0), strict=True):  # a component that was never seen alone
        chances[name,] = {name: chances.get((name,), {}).get(name, 0.0) + max(rest, 0.0)}
    return Table(chances)


def _origin_of_watch(rows: Rows) -> np.ndarray:
    """Return the age from which each unit's censoring time is measured, which is 0 or its entry.

    It is the entry if the survivors' lengths of observation vary less than their final ages, as in a study
    that takes in units of all ages and ends on one date.
    """
    ages, entry = rows.time[~rows.failed], rows.entry[~rows.failed]
    by_length = len(ages) > 1 and np.std(ages - entry) < np.std(ages) * (1 - 1e-9)
    return rows.entry if by_length else np.zeros(len(rows))


class AsWatched(schemes.Scheme):
    """Censoring like the data's own.

    A survivor keeps its censoring time. A failed unit's was never seen, so it is drawn from the reverse
    Kaplan-Meier estimate (of the censoring times), given that it comes after the failure.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, spans = rows, rows.status >= LEFT
        self._once = spans.any() and not np.isin(rows.status, [EXACT, INTERVAL]).any()
        flipped = np.where(rows.failed, RIGHT, EXACT).astype(np.int8)
        self._origin = _origin_of_watch(rows)
        self._watch = rows.last_seen - self._origin
        if self._origin.any():  # so that watches of one length are equal, whatever the rounding of the subtraction
            unit = 1e-9 * rows.last_seen.max()
            self._watch = np.maximum(np.round(self._watch / unit), 1) * unit
        ended = np.where(rows.failed, np.nextafter(self._watch, 0), self._watch)  # at a tie, failure comes first
        ends = replace(rows, time=ended, status=flipped, entry=rows.entry - self._origin)
        self._still_watched = nonparametric.reliability(ends)
        a, b = rows.last_alive[spans], rows.last_seen[spans]
        self._visits, self._widths = np.unique(np.append(a[rows.status[spans] == INTERVAL], b)), b - a
        self._common = (np.searchsorted(self._visits, b) == np.searchsorted(self._visits, a, side="right")).all()

    def observe(self, life: np.ndarray, entry: np.ndarray, rng: np.random.Generator) -> schemes.Seen:
        rows, n = self._rows, len(life)
        if self._once:
            return schemes.Inspection(rows.time).observe(life, entry, rng)
        ages, watched = self._still_watched
        chance = self._still_watched.at(np.nextafter(self._watch, 0)) * rng.random(n)
        drawn = self._origin + np.append(ages, np.inf)[np.searchsorted(-watched, -chance)]
        until = np.where(rows.failed, np.maximum(drawn, rows.last_seen), rows.time)
        if not len(self._widths):
            return schemes.censor(life, until)
        if self._common:
            following = np.searchsorted(self._visits, life)
            before, after = np.append(0, self._visits)[following], np.append(self._visits, np.inf)[following]
            last = np.where(np.isinf(until), self._visits[-1], until)
        else:
            width = np.where(rows.status >= LEFT, rows.last_seen - rows.last_alive, rng.choice(self._widths, n))
            after = rows.last_seen + width * np.ceil((life - rows.last_seen) / width)
            before, last = after - width * (1 + 1e-12), until
        inspected = np.where(rows.failed, rows.status >= LEFT, rng.random(n) < len(self._widths) / rows.failed.sum())
        time, upper, status = np.where(
            inspected, schemes.inspect(life, entry, before, after, last), schemes.censor(life, until)
        )
        return time, upper, status

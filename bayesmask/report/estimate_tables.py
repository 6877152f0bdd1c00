"""The tables of estimates, which a terminal shows and the page repeats."""

from bayesmask.masking import Ignorable
from bayesmask.report.context import REFUSALS, ReportContext, beside_likelihood, lives, lots
from bayesmask.report.fleet import fleet_table
from bayesmask.results.fit import account, is_posterior
from bayesmask.results.tables.table import Table
from bayesmask.text import Section, sections_of

MEANINGS = {
    "exponential": "A rate is failures per unit of time, the same at every age; the mean life is 1 / rate.",
    "weibull": (
        "A Weibull shape (beta) below 1 means early failures, 1 a constant failure rate, and above 1 wear-out. The "
        "scale (eta) is the age by which 63% of such parts would fail."
    ),
    "flexible": (
        "A flexible part's failure rate follows the data. Its shape and scale are those of the nearest Weibull, and "
        "bend_sd says how far it bends away from that, so read its wear-out from the figure of the hazard."
    ),
    "lognormal": "For a log-normal part, exp(mu) is the median life, and sigma is the spread of log life.",
    "gamma": "A gamma shape below 1 means early failures, and above 1 wear-out; the mean life is shape / rate.",
    "loglogistic": "For a log-logistic part, the scale is the median life, and a larger shape means less spread.",
    "gompertz": "A Gompertz rate is the failure rate when new, and it grows by a factor of e in every 1 / growth.",
    "pareto": "A Pareto part cannot fail before x_min, and from then on its failure rate is alpha / age.",
}
DEFECTIVE = "A fraction is the share of the units that can fail by that mode, and its other parameters describe those."
GROUPED = (
    "A parameter such as sd(lot) says how much the groups differ: it is the standard deviation of the logarithm of "
    "their failure rates. At 0.5, one group in six fails at over 1.6 times the typical rate."
)
POSTERIOR = (
    "The posterior is what is known of a parameter from the data and the prior assumptions together. Its interval "
    "holds the true value with the stated probability, if the model is right."
)
IGNORABLE = (
    "Ignorable masking assumes that each candidate set holds the true cause, and says nothing more about which of its "
    "members failed."
)
SAMPLING = (
    "The last columns check the computation, which works by random sampling. R-hat (r_hat) should be at most 1.01, and "
    "the effective sample size (ess_bulk) at least 400."
)
LOTS_SHOWN = 10  # rows of each table of groups, so that it fits on a screen


def estimates(context: ReportContext) -> list[Section]:
    """Tabulate the parameters, and say what they mean."""
    families = context.problem.families.values()
    names = dict.fromkeys((family.traits.wraps or family).name for family in families)
    meanings = [MEANINGS[name] for name in names if name in MEANINGS]
    if any(family.traits.wraps for family in families):
        meanings.append(DEFECTIVE)
    if context.problem.groupings:
        meanings.append(GROUPED)
    if is_posterior(context.fit):
        meanings += [POSTERIOR, SAMPLING]
    if context.masked and isinstance(context.problem.formula.masking, Ignorable):
        meanings.append(IGNORABLE)
    return [*account(context.result, context.prob), meanings]


def life_table(context: ReportContext) -> list[Section]:
    if not context.result.converged:
        return []
    table = lives(context)
    several = len(context.problem.components) > 1
    shares = (
        ["The shares are over the whole life: of all failures, if every unit ran until it failed."] if several else []
    )
    if several and context.problem.data.history:
        shares = ["The shares here are of new systems' first failures. In the fleet, the parts are of all ages."]
    return [
        *sections_of(Table.of(table.swaplevel().rename_axis(["quantity", "component"]), table.caption, table.notes)),
        ["B10 is the age by which 10% fail. A component's life is what it would be if no other could fail.", *shares],
    ]


def lot_tables(context: ReportContext) -> list[Section]:
    sections: list[Section] = []
    for table in lots(context).values():
        cut = (
            [f"Of {len(table)} rows, these {LOTS_SHOWN} are the likeliest to be worse than typical."]
            if len(table) > LOTS_SHOWN
            else []
        )
        sections += sections_of(Table.of(table.iloc[:LOTS_SHOWN], table.caption, [*table.notes, *cut]))
    return sections


def interval_table(context: ReportContext) -> list[Section]:
    return list(sections_of(beside_likelihood(context))) if is_posterior(context.fit) else []


def for_terminal(context: ReportContext) -> list[Section]:
    sections: list[Section] = []
    names = {
        estimates: "parameters",
        fleet_table: "the fleet's coming failures",
        life_table: "lives",
        lot_tables: "groups",
        interval_table: "Wald intervals",
    }
    for chapter, name in names.items():
        try:
            sections += chapter(context)
        except REFUSALS as reason:
            sections.append(f"There is no table of {name}. {reason}")
    return sections

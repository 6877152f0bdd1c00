"""A fit written out for someone who has not seen the code: in a terminal, or as one HTML page."""

import base64
import html
import io
from collections.abc import Callable, Iterator
from typing import Any

from bayesmask import __version__
from bayesmask.answers.wanted import wanted_of
from bayesmask.diagnostics.interval_comparison import compare_intervals
from bayesmask.results.fit import Fit, account
from bayesmask.results.posterior import Posterior
from bayesmask.results.tables import Table
from bayesmask.text import Section, as_html, sections_of

MEANINGS = {
    "exponential": "A rate is failures per unit of time, the same at every age; the mean life is 1 / rate.",
    "weibull": (
        "A Weibull shape below 1 means early failures, 1 a constant failure rate, and above 1 wear-out. The scale is "
        "the age by which 63% of such parts would fail."
    ),
    "lognormal": "For a log-normal part, exp(mu) is the median life, and sigma is the spread of log life.",
    "gamma": "A gamma shape below 1 means early failures, and above 1 wear-out; the mean life is shape / rate.",
    "loglogistic": "For a log-logistic part, the scale is the median life, and a larger shape means less spread.",
    "gompertz": "A Gompertz rate is the failure rate when new, and it grows by a factor of e in every 1 / growth.",
    "pareto": "A Pareto part cannot fail before x_min, and from then on its failure rate is alpha / age.",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 74rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin-top: 2rem }
div { overflow-x: auto } img { max-width: 100%; display: block; margin: 1.2rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: left; border-bottom: 1px solid #e4e4e4 }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: .1rem 1rem }
"""


def chapters(fit: Fit, prob: float) -> dict[str, list[Section]]:
    """The sections of the account, by heading."""
    model = fit.model
    meanings = [MEANINGS[name] for name in dict.fromkeys(f.name for f in model.family.values()) if name in MEANINGS]
    if isinstance(fit, Posterior):
        meanings.append("r_hat and ess_bulk check the sampling: all is well up to 1.01, and from 400 on.")
    found = {"Estimates": [*account(fit.result, prob), meanings]}
    if not fit.result.converged:
        return found
    answers = {"B10": lambda f: f.quantile(0.1), "median": lambda f: f.quantile(0.5)}
    if len(model.components) > 1:
        answers["share of failures"] = lambda f: f.cause_probability()
    lives = fit.result.table(wanted_of(model.problem, answers), prob, "Lives, in the data's unit of time")
    derived = lives.iloc[(model.problem.parameters.free_position >= 0).sum() :]
    lives = Table.of(derived.swaplevel().rename_axis(["quantity", "component"]), lives.caption, lives.notes)
    found["Lives"] = [
        *sections_of(lives),
        ["B10 is the age by which 10% fail. A component's life is what it would be if no other could fail."],
    ]
    if isinstance(fit, Posterior):
        table = compare_intervals(fit, prob=prob)
        table.notes = [note for note in table.notes if note not in fit.warnings]
        found["Beside maximum likelihood"] = list(sections_of(table))
    return found


def page(fit: Fit, title: str, prob: float, chapters: dict[str, list[Section]]) -> str:
    """The `chapters` with the warnings, the figures, the model and the data, needing no other file."""
    parts = [f"<h1>{html.escape(title)}</h1>"]
    if fit.warnings:
        parts.append(f'<section class="warnings"><h2>Warnings</h2>{as_html([list(fit.warnings)])}</section>')
    parts += [f"<h2>{heading}</h2>{as_html(sections)}" for heading, sections in chapters.items()]
    parts += ["<h2>Figures</h2>", *(_image(name, draw) for name, draw in _figures(fit, prob))]
    parts += ["<h2>Model</h2>", as_html(sections_of(fit.model)), "<h2>Data</h2>", as_html(sections_of(fit.model.data))]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head><body>{''.join(parts)}<p>bayesmask "
        f"{__version__}</p></body></html>"
    )


def _figures(fit: Fit, prob: float) -> Iterator[tuple[str, Callable[[], Any]]]:
    plot, model, several = fit.plot, fit.model, len(fit.model.components) > 1 and fit.model.data.n_failures
    if several:
        yield "The candidate sets", plot.candidates
    if not fit.result.converged:
        return
    yield "Reliability", lambda: plot.reliability(prob=prob)
    yield "Hazard", lambda: plot.hazard(prob=prob)
    if model.data.n_failures:
        paper = "lognormal" if all(f.name == "lognormal" for f in model.family.values()) else "weibull"
        yield "Probability plot", lambda: plot.probability(paper, prob=prob)
    if several:
        yield "Cumulative incidence", lambda: plot.cumulative_incidence(prob=prob)
        if len(model.data) <= 20_000:
            yield "Likely causes", plot.attribution
    if isinstance(fit, Posterior):
        yield "Priors and posteriors", plot.prior_posterior
        yield "Posterior and Wald intervals", compare_intervals(fit, prob=prob).plot


def _image(name: str, draw: Callable[[], Any]) -> str:
    from matplotlib import pyplot

    figure, buffer = draw().figure, io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    width = round(96 * figure.get_figwidth())
    pyplot.close(figure)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{name}" width="{width}" src="data:image/png;base64,{encoded}">'

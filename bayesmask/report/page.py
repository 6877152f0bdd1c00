"""Assemble the report as one HTML page: the answers, the further findings, and then the method and the evidence."""

import os
from collections.abc import Iterable
from html import escape

import pandas as pd

from bayesmask import __version__
from bayesmask.files import replacing
from bayesmask.model.symbols import with_symbols
from bayesmask.progress import Progress
from bayesmask.report.answers import conclusions
from bayesmask.report.conclusion import Conclusion
from bayesmask.report.context import REFUSALS, ReportContext
from bayesmask.report.evidence import EVIDENCE, evidence
from bayesmask.report.findings import FAILED, FITTED, LIVES, UNKNOWN, findings, other_warnings
from bayesmask.report.markup import STYLE, Block, html_of
from bayesmask.results.tables.table import percent, tails
from bayesmask.text import with_separators


def write_page(context: ReportContext, path: str | os.PathLike[str], title: str) -> None:
    tails(context.prob)  # a bad level is the caller's mistake, and must not pass for a refusal of every exhibit
    with replacing(path) as temporary, Progress("Writing the report") as progress:
        by_heading = findings(context)
        failed, fitted = by_heading.pop(FAILED, []), {FITTED: by_heading.pop(FITTED)} if FITTED in by_heading else {}
        body = [
            f"<h1>{escape(title)}</h1>",
            _section("answers", "Answers", _answers(context, failed)),
            _section("findings", "Further findings", _findings(by_heading)),
            _section("evidence", "Method and evidence", _findings(fitted) + _evidence(context, progress)),
        ]
        temporary.write_text(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(title)}</title><style>{STYLE}</style></head>\n<body>{'\n'.join(body)}"
            f"<footer>Made by bayesmask {__version__}.</footer></body></html>\n",
            "utf-8",
        )


def _section(name: str, heading: str, parts: list[str]) -> str:
    return f'<section id="{name}"><h2>{heading}</h2>{"\n".join(parts)}</section>' if parts else ""


def _answers(context: ReportContext, failed: list[str]) -> list[str]:
    """List the answers in brief, then whatever undermines them all, and then each one in full."""
    answers = conclusions(context)
    basis = [
        "The data are simulated." * context.problem.data.is_simulated,
        f"Lives are given {context.case}." * bool(context.case),
        "Ages are in the data's unit of time." * (not context.problem.data.unit),
        f"Ranges in brackets are {percent(context.prob)} intervals.",
    ]
    parts = [
        f"<dl>{''.join(map(_in_brief, answers))}</dl>",
        f'<p class="basis">{escape(" ".join(filter(None, basis)))}</p>',
    ]
    for heading, sentences in ((FAILED, failed), ("Warnings", other_warnings(context))):
        parts += [f'<aside class="warnings"><h3>{heading}</h3>{html_of(sentences)}</aside>'] * bool(sentences)
    return parts + [_in_full(context, answer) for answer in answers]


def _in_brief(answer: Conclusion) -> str:
    cautions = "; ".join(dict.fromkeys(caution.brief for caution in answer.cautions))
    beside = f' <em class="caution">Caution: {escape(cautions)}.</em>' if cautions else ""
    return f"<dt>{escape(answer.heading)}</dt><dd>{escape(answer.brief)}{beside}</dd>"


def _in_full(context: ReportContext, answer: Conclusion) -> str:
    try:
        exhibits = answer.exhibits()
    except REFUSALS as reason:
        exhibits = [f"This answer has no figure. {reason}"]
    texts = [caution.text for caution in answer.cautions]
    cautions = f'<aside class="warnings"><strong>Caution</strong>{html_of(texts)}</aside>' if texts else ""
    return f"<h3>{escape(answer.heading)}</h3>{_html(context, answer.sentences)}{cautions}{_html(context, exhibits)}"


def _findings(by_heading: dict[str, list[str]]) -> list[str]:
    parts = []
    for heading, sentences in by_heading.items():
        prose = {LIVES: 1, UNKNOWN: 0}.get(heading, len(sentences))  # how many come before the list
        parts += [f"<h3>{escape(heading)}</h3>", *map(html_of, sentences[:prose]), html_of(sentences[prose:])]
    return parts


def _evidence(context: ReportContext, progress: Progress) -> list[str]:
    chapters: dict[str, str] = {}
    for done, (heading, blocks) in enumerate(evidence(context), 1):
        chapters[heading] = chapters.get(heading, "") + _html(context, blocks)
        progress.update(done, len(EVIDENCE))
    return [f"<h3>{escape(heading)}</h3>{html}" for heading, html in chapters.items() if html]


def _html(context: ReportContext, blocks: Iterable[Block]) -> str:
    return "\n".join(html_of(_labelled(context, b) if isinstance(b, pd.DataFrame) else b) for b in blocks)


def _labelled(context: ReportContext, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table's parameters their symbols and units, and its bands of age their separators and unit."""
    if table.index.names == ["age"]:
        return table.rename(index=lambda band: f"{with_separators(band)} {context.problem.data.unit or ''}".rstrip())
    return table.set_axis(with_symbols(context.problem, table.index))

"""A fit written out for someone who has not seen the code: the findings, and then the evidence."""

from bayesmask.report.page import write_report

__all__ = ["write_report"]

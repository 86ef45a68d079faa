"""One HTML page about a result."""

from jaxvbnet._plots.report.page import report

__all__ = ["report"]

"""Pictures of a result. Each takes matplotlib axes, or makes them, and returns them."""

from jaxvbnet._plots.curves import backward_path, bode, hidden_courses, prediction, response
from jaxvbnet._plots.graph import graph
from jaxvbnet._plots.matrix import probabilities
from jaxvbnet._plots.report import report

__all__ = ["backward_path", "bode", "graph", "hidden_courses", "prediction", "probabilities", "report", "response"]

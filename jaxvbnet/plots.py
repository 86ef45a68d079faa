"""Pictures of a result. Each takes matplotlib axes, or makes them, and returns them."""

from jaxvbnet._plots.curves import backward_path, bode, hidden_courses, prediction, response
from jaxvbnet._plots.effects.causes import contributions, root_causes
from jaxvbnet._plots.effects.dynamics import directed_spectrum, low_order_model, total_response, variance_shares
from jaxvbnet._plots.effects.forecasts import forecast, residuals, what_if
from jaxvbnet._plots.graph import graph
from jaxvbnet._plots.matrix import probabilities
from jaxvbnet._plots.report import report

__all__ = [
    "backward_path",
    "bode",
    "contributions",
    "directed_spectrum",
    "forecast",
    "graph",
    "hidden_courses",
    "low_order_model",
    "prediction",
    "probabilities",
    "report",
    "residuals",
    "response",
    "root_causes",
    "total_response",
    "variance_shares",
    "what_if",
]

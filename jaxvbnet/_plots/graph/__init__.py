"""The network as boxes and arrows."""

from jaxvbnet._plots.graph.picture import graph

__all__ = ["graph"]

"""Print and lines that keep their size relative to the layout. This module needs matplotlib."""

from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase

from jaxvbnet._plots.graph.graphviz import Size


class Zoom(Artist):
    """Drawn first, and invisible. Only then do the axes have their final size, and so the boxes their room."""

    def __init__(self, unit: Size) -> None:
        """`unit` is one point of the layout, in the coordinates of the data."""
        super().__init__()
        self.unit = unit
        self.sizes: list[tuple[Callable[[float], object], float]] = []
        self.set(zorder=-np.inf, in_layout=False)

    def scale(self, setter: Callable[[float], object], size: float) -> None:
        self.sizes.append((setter, size))

    def draw(self, renderer: RendererBase) -> None:
        self.apply(np.asarray(renderer.points_to_pixels(1)).item())

    def apply(self, pixels_a_point: float) -> None:
        start, end = self.get_transform().transform(np.array([[0, 0], self.unit]))
        factor = float(np.abs(end - start).min() / pixels_a_point)
        for setter, size in self.sizes:
            setter(size * factor)

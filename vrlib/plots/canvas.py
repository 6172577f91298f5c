"""What every plot shares: its axes, and the colour of each method."""

from collections.abc import Iterable
from itertools import cycle

from matplotlib.axes import Axes

from vrlib.plots.style import GREY, PALETTE


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        # Imported late, because pyplot picks a backend and a caller with axes may want none.
        from matplotlib import pyplot

        return pyplot.subplots()[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {ax!r}")
    return ax


def method_colours(names: Iterable[str]) -> dict[str, str]:
    """Return grey for crude simulation, and the palette in turn for the other methods."""
    palette = cycle(PALETTE)
    return {name: GREY if name == "crude" else next(palette) for name in names}

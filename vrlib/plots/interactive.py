"""A figure with a slider that needs no server: every frame is computed beforehand."""

import base64
import html
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

# It finds its frames by position, so any number of sliders can share a page.
_ON_INPUT = (
    "this.closest('.vr-slider').querySelectorAll('.vr-frame')"
    ".forEach((frame, index) => frame.hidden = index != this.value)"
)


@dataclass(frozen=True, repr=False)
class Slider:
    """Frames and their captions. It shows as a slider in HTML, and as the captions in text."""

    label: str
    captions: tuple[str, ...]
    images: tuple[bytes, ...]
    start: int

    def __repr__(self) -> str:
        return "\n".join([f"Slider over {self.label}:", *self.captions])

    def _repr_html_(self) -> str:
        frames = "".join(
            f'<div class="vr-frame"{" hidden" * (index != self.start)}>'
            f'<img alt="{caption}" src="data:image/png;base64,{base64.b64encode(image).decode()}">'
            f"<p>{caption}</p></div>\n"
            for index, (caption, image) in enumerate(
                zip(map(html.escape, self.captions), self.images, strict=True)
            )
        )
        control = (
            f'<label>{html.escape(self.label)} <input type="range" autocomplete="off" min="0" '
            f'max="{len(self.images) - 1}" value="{self.start}" oninput="{_ON_INPUT}"></label>\n'
        )
        return f'<div class="vr-slider">\n{control}{frames}</div>'


def slider(
    draw: Callable[[Figure, Any], str], values: Iterable[Any], *, label: str, start: int = 0
) -> Slider:
    """Draw one frame for each value, and join them with a slider that works in static HTML.

    Parameters
    ----------
    draw : callable
        ``draw(figure, value)`` draws on an empty figure, and returns the frame's caption.
    values : iterable
        The slider's positions, in order.
    label : str
        What the slider changes.
    start : int
        The index of the frame that shows first.

    Examples
    --------
    >>> import vrlib as vr
    >>> from vrlib import plots
    >>> def net(figure, n):
    ...     plots.points(vr.Sobol(), n=n, rng=1, ax=figure.subplots())
    ...     return f"{n} points"
    >>> plots.slider(net, [16, 64], label="points")
    Slider over points:
    16 points
    64 points
    """
    captions, images = [], []
    for value in values:
        figure, png = Figure(), io.BytesIO()
        caption = draw(figure, value)
        if not isinstance(caption, str):
            raise TypeError(f"draw must return the frame's caption as text, not {caption!r}")
        figure.savefig(png, format="png")
        captions.append(caption)
        images.append(png.getvalue())
    if not 0 <= start < len(images):
        raise ValueError(f"start is {start}, but values has {len(images)} entries")
    return Slider(label, tuple(captions), tuple(images), start)

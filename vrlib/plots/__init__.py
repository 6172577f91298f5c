"""Figures for what people would rather see than read. Each plot takes and returns its axes."""

from vrlib.plots.interactive import slider
from vrlib.plots.progress import convergence, errors
from vrlib.plots.samples import points, weights
from vrlib.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, use_style
from vrlib.plots.verdicts import bars, coverage

__all__ = [
    "BLUE",
    "GREEN",
    "GREY",
    "ORANGE",
    "PURPLE",
    "RED",
    "SKY",
    "bars",
    "convergence",
    "coverage",
    "errors",
    "points",
    "slider",
    "use_style",
    "weights",
]

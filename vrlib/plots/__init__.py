"""Figures for what people would rather see than read."""

from vrlib.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, use_style

__all__ = ["BLUE", "GREEN", "GREY", "ORANGE", "PURPLE", "RED", "SKY", "use_style"]

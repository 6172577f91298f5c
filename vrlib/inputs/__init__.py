"""The random inputs of a problem, as maps from independent uniforms or normal scores."""

from vrlib.inputs.base import Inputs, Points, Rotation
from vrlib.inputs.brownian import Brownian
from vrlib.inputs.independent import Independent
from vrlib.inputs.parse import as_inputs

__all__ = ["Brownian", "Independent", "Inputs", "Points", "Rotation", "as_inputs"]

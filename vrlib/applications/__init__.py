"""Models from operations research, engineering, physics and biology.

A model only makes a `Problem`. Estimate it, compare techniques on it and audit it like any other.
"""

from vrlib.applications.gene_expression import Gene
from vrlib.applications.network import bridge_network
from vrlib.applications.photons import Slab
from vrlib.applications.queues import Queue
from vrlib.applications.structure import TieRod

__all__ = ["Gene", "Queue", "Slab", "TieRod", "bridge_network"]

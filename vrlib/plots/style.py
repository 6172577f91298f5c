"""The one palette and style of the course's figures."""

from importlib import resources

import matplotlib as mpl
import matplotlib.style
from matplotlib import rcsetup

# The Okabe-Ito colours, which stay distinct under the common forms of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#7F7F7F"

PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)


def use_style() -> None:
    """Give all later Matplotlib figures the look of the book.

    In the book, grey is crude simulation, blue the method at hand, red a failure, and a dashed
    black line the exact value.

    Examples
    --------
    >>> import matplotlib as mpl
    >>> from vrlib import plots
    >>> with mpl.rc_context():
    ...     plots.use_style()
    ...     mpl.rcParams["axes.prop_cycle"].by_key()["color"][0] == plots.BLUE
    True
    """
    with resources.as_file(resources.files("vrlib.plots") / "book.mplstyle") as path:
        matplotlib.style.use(path)
    mpl.rcParams["axes.prop_cycle"] = rcsetup.cycler(color=PALETTE)

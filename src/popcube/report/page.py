"""Self-contained HTML pages: templates that escape all text, and figures set inline."""

import base64
import io
import math
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from popcube import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
SEX_COLOURS = {"male": PALETTE[0], "female": PALETTE[1]}
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "font.size": 9.5,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has fonts for names in any script
    "text.parse_math": False,  # a $ in a name is text
}


def render(template: str, **context: Any) -> str:
    """Fill a template that extends ``base.html``."""
    return _templates().get_template(template).render(version=__version__, **context)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("popcube.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["persons"] = lambda count: f"{count:,.0f}" if math.isfinite(count) else "–"
    environment.filters["per_cent"] = per_cent
    return environment


def per_cent(change: float, decimals: int = 1) -> str:
    """A change with its sign, and with more decimals where it would seem to be none.

    >>> per_cent(2.46), per_cent(-0.3, 0), per_cent(-0.012), per_cent(0), per_cent(float("nan"))
    ('+2.5%', '-0.3%', '-0.01%', '0%', '–')
    """
    if not math.isfinite(change):
        return "–"
    places = next((each for each in range(decimals, 4) if round(change, each)), None)
    return "0%" if places is None else f"{change:+.{places}f}%"


def inline(figure: "Figure") -> str:
    """A figure as the ``src`` of an image. Draw it and call this inside ``rc_context(STYLE)``."""
    import warnings

    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", dpi=130, bbox_inches="tight", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()

"""What the figures share: axes, colours, and labels in which users' text stays text."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tivac_pm.errors import TivacError, count, inert, option, warn
from tivac_pm.support.remarks import Code, Remark

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6B6B6B"
_DASHES = ("-", "--", "-.", ":")
_PANEL = (5.2, 3.4)
_CHARACTERS_AN_INCH = 11.5
# Two bands can be told apart where they overlap, and three cannot.
MOST_OVERLAID = 2

Words = str | Sequence[str]
Entry = tuple[Artist, Words]
AxesGiven = Axes | Sequence[Axes] | np.ndarray | None


class _Figure(Figure):
    """Unknown to pyplot, and so to a notebook's inline backend; it shows itself."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=80)


def panels(
    ax: AxesGiven, n: int, columns: int | None = None, size: tuple[float, float] = _PANEL, **kw: Any
) -> tuple[Figure, list[Any]]:
    """The user's axes, or ``n`` new ones; and their figure."""
    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) != n or not all(isinstance(each, Axes) for each in given):
            raise TivacError(f"{option('ax')} must hold {count(n, 'matplotlib Axes object')}.")
        return given[0].figure.figure, given
    columns = min(n, columns or (2 if n == 4 else 3))
    rows = math.ceil(n / columns)
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1, **kw) for i in range(n)]


def facets(ax: AxesGiven, n: int, narrow: bool = False) -> tuple[Figure, list[Any]]:
    """As ``panels``, for small panels that show one quantity in ``n`` groups.

    A ``narrow`` figure has two columns, and can be read on a phone.
    """
    if n == 1:
        return panels(ax, 1)
    if narrow or n in (2, 4):
        return panels(ax, n, 2, (2.9, 2.9 if n == 2 else 2.3))
    return panels(ax, n, 3 if n <= 12 else 5, (2.4, 2.9 if n == 3 else 2.1))


def is_one(ax: AxesGiven) -> bool:
    """Whether the user gave a single axes, which must then hold every curve."""
    return ax is not None and np.size(np.array(ax, dtype=object)) == 1


def style(i: int) -> dict[str, Any]:
    """The look of the i-th curve, which survives printing in grey."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def text(words: Words, inches: float, most_lines: int = 3) -> str:
    """Text that fits a width. Each part starts a line, and loses its middle if it is very long."""
    width, shown = max(int(inches * _CHARACTERS_AN_INCH), 12), []
    for part in [words] if isinstance(words, str) else words:
        lines = _balanced(inert(part), width)
        if len(lines) > most_lines:
            lines = [*lines[: most_lines - 2], f"{lines[most_lines - 2][: width - 2]} …", lines[-1]]
        shown += lines
    return "\n".join(shown)


def _balanced(words: str, width: int) -> list[str]:
    """As few lines as will fit, about equally long, so that no word is left over by itself."""
    lines = textwrap.wrap(words, width)
    if len(lines) < 2:
        return lines
    longest_word = min(max(map(len, words.split())), width)
    narrowest = max(len(words) // len(lines) - 1, longest_word)
    tries = (textwrap.wrap(words, each) for each in range(narrowest, width))
    return next((each for each in tries if len(each) == len(lines)), lines)


def room(axes: Axes) -> tuple[float, float]:
    """About how wide and high the axes will be, in inches."""
    cell, whole = axes.get_subplotspec(), axes.figure.bbox
    if cell is None:
        return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi
    rows, columns = cell.get_gridspec().get_geometry()
    width, height = len(cell.colspan) / columns, len(cell.rowspan) / rows
    margin = 1 if columns == 1 else 0.6
    return (
        width * whole.width / axes.figure.dpi - margin,
        height * whole.height / axes.figure.dpi - 0.9,
    )


def label(axes: Axes, x: str, y: str, title: Words = "") -> None:
    """Label the axes, and tidy them."""
    width, height = room(axes)
    axes.set_xlabel(text(x, width), parse_math=False)
    axes.set_ylabel(text(y, height), parse_math=False)
    # A title with a fixed height spares matplotlib from measuring every tick to place it.
    axes.set_title(text(title, width), parse_math=False, fontsize="medium", y=1)
    if cell := axes.get_subplotspec():
        extra = (axes.get_title() + axes.get_xlabel()).count("\n")
        _make_room(axes, extra / cell.get_gridspec().ncols)
    if axes.name == "rectilinear":
        axes.spines[["top", "right"]].set_visible(False)


def label_facets(
    grid: Sequence[Axes], x: str, y: str, titles: Sequence[Words], heading: Words = ""
) -> None:
    """Label panels that share their scales. In a figure of ours, only the outer ones are."""
    figure = grid[0].figure
    parts = [heading] if isinstance(heading, str) else list(heading)
    ours = isinstance(figure, _Figure) and len(grid) > 1 and len(grid) == len(figure.axes)
    if not ours:
        for axes, title in zip(grid, titles, strict=True):
            own = [title] if isinstance(title, str) else title
            label(axes, x, y, [*parts[:1], *own, *parts[1:]])
        return
    columns = _columns(grid[0])
    for i, (axes, title) in enumerate(zip(grid, titles, strict=True)):
        lowest, leftmost = i + columns >= len(grid), i % columns == 0
        label(axes, x if lowest else "", y if leftmost else "", title)
        axes.tick_params(labelbottom=lowest, labelleft=leftmost)
        fewer_ticks(axes, 5)
        axes.grid(axis="y", color="#EBEBEB", linewidth=0.6)
        axes.set_axisbelow(True)
    words = text(parts, figure.bbox.width / figure.dpi - 0.5)
    if words:
        figure.suptitle(words, parse_math=False, fontsize="medium")
        _make_room(grid[0], len(words.splitlines()))


def fewer_ticks(axes: Axes, n: int) -> None:
    """On the time axis, unless that names the visits."""
    if isinstance(axes.xaxis.get_major_locator(), MaxNLocator):
        axes.locator_params("x", nbins=n, steps=[1, 2, 5, 10])


def _columns(axes: Axes) -> int:
    cell = axes.get_subplotspec()
    return cell.get_gridspec().ncols if cell else 1


def legend(axes: Axes, entries: Sequence[Entry]) -> None:
    """A key where it hides nothing: below a figure of ours, or else below the user's axes."""
    figure = axes.figure
    ours = isinstance(figure, _Figure)
    width = figure.bbox.width / figure.dpi - 0.2 if ours else room(axes)[0]
    names = [text(name, 1.2 * width - 0.8, most_lines=6) for _, name in entries]
    handles = [handle for handle, _ in entries]
    columns = max(n for n in range(1, len(names) + 1) if n == 1 or _key_width(names, n) <= width)
    columns = math.ceil(len(names) / math.ceil(len(names) / columns))
    look: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": "small"}
    blanks = ["."] * len(entries)  # matplotlib hides a name that starts with an underscore
    if ours:
        key = figure.legend(handles, blanks, loc="outside lower center", columnspacing=1.4, **look)
    else:
        key = axes.legend(handles, blanks, **_below(axes), **look)
    for shown, name in zip(key.get_texts(), names, strict=True):
        shown.set(text=name, parse_math=False)
    _make_room(axes, math.ceil(sum(len(name.splitlines()) for name in names) / columns))


def _key_width(names: Sequence[str], columns: int) -> float:
    """In inches. matplotlib fills a key column by column."""
    lengths = [max(map(len, name.split("\n"))) for name in names]
    widest = [part.max() for part in np.array_split(lengths, columns)]
    return sum(widest) / _CHARACTERS_AN_INCH / 1.3 + 0.55 * columns


def _below(axes: Axes) -> dict[str, Any]:
    drop = 26 + 12 * len(axes.get_xlabel().splitlines())  # points, past the ticks and the label
    below = mpl.transforms.offset_copy(axes.transAxes, axes.figure.figure, y=-drop, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
    return place | {"bbox_transform": below}


def _make_room(axes: Axes, lines: float) -> None:
    """Make a figure of ours taller, so that text does not squeeze its axes."""
    if isinstance(axes.figure, _Figure):
        axes.figure.set_figheight(axes.figure.get_figheight() + 0.18 * lines)


def no_symbol() -> Artist:
    """For a note in a key."""
    return Line2D([], [], linestyle="")


def zero_line(axes: Axes) -> None:
    """Mark "no effect"."""
    axes.axhline(0, color=GREY, linewidth=0.8, gid="zero")


def band_name(fit: xr.Dataset, kind: str = "simultaneous") -> str:
    """Such as "95% simultaneous band"."""
    credible = " credible" if fit.attrs["method"] in ("nuts", "sensitivity") else ""
    return f"{100 * fit.attrs['level']:g}% {kind}{credible} band"


def render(figure: Figure, form: str, dpi: int = 200) -> bytes:
    """A file's contents, the same each time. An SVG keeps its text as text."""
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    text_as_text = mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tivac"})
    with text_as_text, _glyphs(form), _laid_out(figure):
        figure.savefig(buffer, format=form, dpi=dpi, metadata=undated.get(form))
    return buffer.getvalue()


@contextmanager
def _laid_out(figure: Figure) -> Iterator[None]:
    """Lay the figure out now, or saving it would first draw it all once just for that."""
    if not isinstance(figure, _Figure) or (engine := figure.get_layout_engine()) is None:
        yield
        return
    engine.execute(figure)
    figure.set_layout_engine(None)
    try:
        yield
    finally:
        figure.set_layout_engine(engine)


@contextmanager
def _glyphs(form: str) -> Iterator[None]:
    """One warning in place of matplotlib's for each letter that its font lacks."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph |Matplotlib currently does not support")
        yield
    others = [each for each in caught if not str(each.message).startswith(("Glyph", "Matplotlib"))]
    for each in others:
        warnings.warn(each.message, stacklevel=1)
    if len(others) < len(caught) and form != "svg":
        warn(
            [
                Remark(
                    Code.MISSING_GLYPHS,
                    "The figures' font lacks some letters of your names. SVG figures keep them.",
                )
            ]
        )

"""Drawing any quantity over time, so that the picture says no more than the data support.

A figure of a new kind of result only has to make its ``Trace``s. Bands, waves, stretches with too
few subjects, the strip of visits and the range of the y axis are all dealt with here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle, StepPatch
from matplotlib.ticker import MaxNLocator

from tivac_pm.data.attendance import Stretch
from tivac_pm.plots import canvas
from tivac_pm.plots.canvas import GREY, Entry
from tivac_pm.results.support import Support
from tivac_pm.support.types import Bools, Floats, Ints

_BAND, _FAINT_BAND = 0.18, 0.07
_VISITS = "Visits"
_MARKERS = "osD^vPX"
# As shares of the axes: one strip of visits, all of them, and a step between waves' points.
_STRIP, _ALL_STRIPS, _DODGE = 0.07, 0.12, 0.012


@dataclass(frozen=True)
class Strip:
    """The ``visits`` (bins,) between ``edges``, in the colour of the group that made them."""

    edges: Floats
    visits: Ints
    colour: str = GREY


@dataclass(frozen=True)
class Trace:
    """A curve with its band, each (times,). The band is NaN if there is none.

    ``look`` counts the curve's style. ``pointwise`` is a second band, and ``also_shown`` holds
    the heights of anything else that the axes must have room for.
    """

    time: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    support: Support
    strips: Sequence[Strip] = ()
    name: str = ""
    look: int = 0
    pointwise: tuple[Floats, Floats] | None = None
    also_shown: Sequence[float] = ()

    @property
    def banded(self) -> bool:
        return bool(np.isfinite(self.lower).any())

    def at(self, values: Floats, time: Floats) -> Floats:
        return np.interp(time, self.time, values)


class _TicksWithin(MaxNLocator):
    """The strips extend the axis, which must not then offer a correlation below -1."""

    def __init__(self, limit: float) -> None:
        super().__init__("auto", steps=[1, 2, 5, 10], min_n_ticks=3)
        self._limit = limit

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return [tick for tick in super().tick_values(vmin, vmax) if abs(tick) < self._limit + 1e-9]


def draw(
    grid: Sequence[Axes],
    panels: Sequence[Sequence[Trace]],
    band: str | None,
    *,
    zero: bool = False,
    limit: float = np.inf,
) -> list[Entry]:
    """Draw each panel's traces on one scale, and give the entries for a key.

    ``band`` names the bands in the key. The y axis takes in zero if ``zero``, and stops at
    ``+-limit``.
    """
    traces = [trace for panel in panels for trace in panel]
    low, high = _heights(traces, zero, limit)
    tallest = max((strip.visits.max() for trace in traces for strip in trace.strips), default=0)
    rows = max(len(_strips_of(panel)) for panel in panels)
    strip_height = min(_STRIP, _ALL_STRIPS / max(rows, 1))
    floor = low - (high - low) * strip_height * rows / (1 - strip_height * rows)
    drawn_on = [axes.has_data() for axes in grid]
    thin: dict[str, Artist] = {}
    for axes, panel, used in zip(grid, panels, drawn_on, strict=True):
        earlier = axes.get_ylim() if used else (floor, high)
        # The curves stop above the strips, where an unsupported band would run through them.
        frame = Rectangle((0, strip_height * rows), 1, 1 - strip_height * rows)
        frame.set_transform(axes.transAxes)
        for k, trace in enumerate(panel):
            for artist in _curve(axes, trace, (k - (len(panel) - 1) / 2) * _DODGE):
                artist.set_clip_path(frame)
        thin |= _gaps(axes, panel)
        for row, strip in enumerate(reversed(_strips_of(panel))):
            _strip(axes, strip, row * strip_height, 0.9 * strip_height / max(tallest, 1))
        if low < 0 < high:
            canvas.zero_line(axes)
        _set_limits(axes, panel[0], min(floor, earlier[0]), max(high, earlier[1]))
        axes.yaxis.set_major_locator(_TicksWithin(limit))
    entries = _key(traces, band, named=any(len(panel) > 1 for panel in panels))
    entries += [(handle, name) for name, handle in thin.items()]
    if tallest:
        handle = Patch(color=GREY, alpha=0.5, linewidth=0)
        entries.append((handle, f"{_VISITS} (tallest bar {tallest:,})"))
    return entries


def merged(entries: Sequence[Entry]) -> list[Entry]:
    """One key for panels that were drawn apart. Their strips may differ in scale."""
    named = {str(name): (handle, name) for handle, name in entries}
    scales = [name for name in named if name.startswith(f"{_VISITS} (tallest")]
    if len(scales) > 1:
        handles = [named.pop(name)[0] for name in scales]
        named[_VISITS] = handles[0], _VISITS
    return list(named.values())


def _heights(traces: Sequence[Trace], zero: bool, limit: float) -> tuple[float, float]:
    """The range of what is supported."""
    values = np.concatenate([_values_to_show(trace) for trace in traces])
    values = np.append(values[np.isfinite(values)], [0.0] if zero else [])
    low, high = float(values.min()), float(values.max())
    # A constant's rounding error must not fill the axes.
    flat = high - low <= 1e-6 * max(abs(low), abs(high))
    margin = 0.05 * (abs(high) or 1) if flat else 0.08 * (high - low)
    return max(low - margin, -1.02 * limit), min(high + margin, 1.02 * limit)


def _values_to_show(trace: Trace) -> Floats:
    if not trace.support.stretches:  # the curve that was asked for must still be in sight
        return np.concatenate([trace.estimate, trace.lower, trace.upper, trace.also_shown])
    waves = trace.support.waves
    time = _with_ends(trace) if waves is None else waves
    time = time[trace.support.covers(time)]
    curves = [trace.at(each, time) for each in (trace.estimate, trace.lower, trace.upper)]
    return np.concatenate([*curves, trace.also_shown])


def _with_ends(trace: Trace) -> Floats:
    """The trace's times, with those at which its support starts and stops."""
    inner = [
        end for gap in trace.support.gaps for end in gap if trace.time[0] < end < trace.time[-1]
    ]
    return np.union1d(trace.time, inner)


def _curve(axes: Axes, trace: Trace, dodge: float) -> list[Artist]:
    """Draw one trace, and give the artists that may run out of the y range."""
    style, time = canvas.style(trace.look), _with_ends(trace)
    colour, spanned = style["color"], trace.support.spans(time)

    def line(where: Bools, gid: str, **look: Any) -> Artist:
        values = np.where(where, trace.at(trace.estimate, time), np.nan)
        return axes.plot(time, values, gid=gid, **look)[0]

    def band(edges: Sequence[Floats], where: Bools, gid: str, alpha: float) -> Artist:
        lower, upper = (trace.at(edge, time) for edge in edges)
        look = {"color": colour, "alpha": alpha, "linewidth": 0, "gid": gid}
        return axes.fill_between(time, lower, upper, where=where.tolist(), **look)

    drawn, edges = [], (trace.lower, trace.upper)
    if trace.support.waves is None:
        drawn.append(line(spanned, "estimate", **style))
        if trace.banded:
            drawn.append(band(edges, spanned, "band", _BAND))
        if trace.banded and trace.pointwise:
            drawn.append(band(trace.pointwise, spanned, "pointwise", _BAND))
    else:
        drawn.append(line(spanned, "interpolation", **_interpolated(colour)))
        _waves(axes, trace, trace.support.waves, dodge * float(np.ptp(time)))
    if not spanned.all():
        in_gap = np.convolve(~spanned, [1, 1, 1], mode="same") > 0
        drawn.append(line(in_gap, "unsupported", color=colour, alpha=0.5, linestyle=":", lw=1))
        if trace.banded and not trace.support.stretches:  # or it would seem to be certain
            drawn.append(band(edges, in_gap, "unsupported-band", _FAINT_BAND))
    return drawn


def _waves(axes: Axes, trace: Trace, waves: Floats, shift: float) -> None:
    look = _point(trace.look)
    intervals = [((trace.lower, trace.upper), 1.2, "intervals")] if trace.banded else []
    if trace.banded and trace.pointwise:
        intervals.append((trace.pointwise, 3.0, "pointwise"))
    for edges, width, gid in intervals:
        lower, upper = (trace.at(edge, waves) for edge in edges)
        axes.vlines(waves + shift, lower, upper, color=look["color"], linewidth=width, gid=gid)
    axes.plot(waves + shift, trace.at(trace.estimate, waves), gid="waves", zorder=3, **look)


def _interpolated(colour: str) -> dict[str, Any]:
    return {"color": colour, "linewidth": 0.8, "alpha": 0.7}


def _point(look: int) -> dict[str, Any]:
    marker = _MARKERS[look % len(_MARKERS)]
    return {"color": canvas.style(look)["color"], "marker": marker, "ms": 5, "linestyle": ""}


def _gaps(axes: Axes, panel: Sequence[Trace]) -> dict[str, Artist]:
    """Hatch where there are too few subjects: in grey if no curve has enough, else by group."""
    nowhere = panel[0].support.gaps
    alike = all(trace.support.gaps == nowhere for trace in panel)
    marks: dict[str, Artist] = {}
    for k, trace in enumerate(panel[:1] if alike else panel):
        colour = GREY if alike else canvas.style(trace.look)["color"]
        look = hatching(colour, "\\\\\\" if k % 2 else "///")
        name = "Too few subjects" if alike or not trace.name else f"Too few subjects: {trace.name}"
        for gap in trace.support.gaps:
            _hatch(axes, gap, look)
            marks[name] = Patch(**look)
    return marks


def hatching(colour: str = GREY, pattern: str = "///") -> dict[str, Any]:
    """The look of a region that has too few subjects."""
    return {"facecolor": "none", "edgecolor": colour, "alpha": 0.35, "hatch": pattern, "lw": 0}


def _hatch(axes: Axes, gap: Stretch, look: dict[str, Any]) -> None:
    span = Rectangle((gap[0], 0), gap[1] - gap[0], 1, gid="gap", zorder=0.5, **look)
    span.set_transform(axes.get_xaxis_transform())
    axes.add_artist(span)


def _strips_of(panel: Sequence[Trace]) -> list[Strip]:
    """The panel's strips. Curves that rest on the same visits share one."""
    distinct = {(s.colour, s.visits.tobytes()): s for trace in panel for s in trace.strips}
    return list(distinct.values())


def _strip(axes: Axes, strip: Strip, base: float, scale: float) -> None:
    look: dict[str, Any] = {"color": strip.colour, "alpha": 0.5, "linewidth": 0, "gid": "rows"}
    bars = StepPatch(base + scale * strip.visits, strip.edges, baseline=base, **look)
    bars.set_transform(axes.get_xaxis_transform())
    bars.set_snap(False)  # or a few visits would round to none
    axes.add_artist(bars)


def _set_limits(axes: Axes, trace: Trace, low: float, high: float) -> None:
    # The first and the last wave need room for their points.
    margin = 0 if trace.support.waves is None else 0.03 * np.ptp(trace.time)
    axes.set_xlim(trace.time[0] - margin, trace.time[-1] + margin)
    axes.set_ylim(low, high)
    name_waves(axes, trace.support.names)


def name_waves(axes: Axes, names: Mapping[str, float]) -> None:
    """Put the visits' names on the time axis, where their times only count them."""
    first, last = axes.get_xlim()
    shown = {at: canvas.text(name, 1.6, 2) for name, at in names.items() if first <= at <= last}
    if shown:
        crowded = sum(map(len, shown.values())) > 7 * canvas.room(axes)[0]
        slant: dict[str, Any] = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        )
        axes.set_xticks(
            list(shown), list(shown.values()), parse_math=False, fontsize="small", **slant
        )


def _key(traces: Sequence[Trace], band: str | None, named: bool) -> list[Entry]:
    """``named`` curves are told apart by the key; others by their panels' titles."""
    first, waves = traces[0], traces[0].support.waves is not None
    plain = len({trace.look for trace in traces}) == 1
    colour = canvas.style(first.look)["color"] if plain else GREY
    entries: list[Entry] = []
    for trace in {trace.look: trace for trace in traces}.values() if named else [first]:
        look = _point(trace.look) if waves else canvas.style(trace.look)
        if named:
            entries.append((Line2D([], [], **look), trace.name))
        else:
            name = "Estimate at a wave" if waves else "Estimate"
            look["color"] = colour
            entries.append((Line2D([], [], **look), name))

    def swatch(strength: int) -> Artist:
        if waves:
            return Line2D([], [], color=colour, marker="|", ms=10, mew=1.8 * strength - 0.6, ls="")
        return Patch(color=colour, alpha=1 - (1 - _BAND) ** strength, linewidth=0)

    if band and any(trace.banded for trace in traces):
        entries.append((swatch(1), band))
    if first.banded and first.pointwise:
        entries.append((swatch(2), "Pointwise band"))
    if waves:
        entries.append((Line2D([], [], **_interpolated(colour)), "Interpolation"))
    return entries

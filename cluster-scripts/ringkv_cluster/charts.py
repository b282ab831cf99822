"""The report's charts, drawn by matplotlib. Each function returns an SVG document."""

import io
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, islice
from typing import Any, TypeAlias

import matplotlib
import numpy
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from .placement import RING_SIZE, Ring, Stretch, overlay
from .results import RunResult, StepResult
from .units import format_size

Axes: TypeAlias = Any
Colours: TypeAlias = Mapping[str, str]  # by node name

INK, GREY, PALE, BLUE, ORANGE = "#1d2733", "#8b96a5", "#d5dbe3", "#2f6fbd", "#d9730d"
WIDE, HALF = 10.4, 5.1  # inches
RING_PIXELS = 720
MAGNIFIED_STRETCHES = 64
MAX_LEGEND_NODES = 24

STYLE = {
    "svg.fonttype": "none", "svg.hashsalt": "ringkv", "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"], "text.color": INK, "axes.labelcolor": INK,
    "axes.edgecolor": GREY, "xtick.color": INK, "ytick.color": INK, "axes.spines.top": False,
    "axes.spines.right": False, "axes.titlesize": 10, "legend.frameon": False,
}


def node_colours(names: Sequence[str]) -> dict[str, str]:
    """Ten strong colours, then their pale twins, then round again."""
    pairs = matplotlib.colormaps["tab20"].colors
    palette = [to_hex(colour) for colour in (*pairs[0::2], *pairs[1::2])]
    return {name: palette[i % len(palette)] for i, name in enumerate(names)}


def _svg(width: float, height: float, draw: Callable[[Any], None]) -> str:
    text = io.StringIO()
    with matplotlib.rc_context(STYLE):
        figure = Figure((width, height), layout="constrained")
        draw(figure)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format",
                                                                   "Type")))
    return text.getvalue()


def _draw_ring(axes: Axes, ring: Ring, stretches: Sequence[Stretch], colours: Colours) -> None:
    """As an image: 16,384 wedges would take megabytes, and be thinner than a pixel anyway."""
    across = numpy.linspace(-1, 1, RING_PIXELS)
    x, y = numpy.meshgrid(across, across)
    radius = numpy.hypot(x, y)
    # Clockwise from the top, in steps that are wide enough to be seen.
    steps = 2 * RING_PIXELS
    step = (numpy.arctan2(x, -y) % math.tau / math.tau * steps).astype(int) % steps
    positions = (numpy.arange(steps) + 0.5) / steps * float(RING_SIZE)

    image = numpy.full((RING_PIXELS, RING_PIXELS, 4), (1.0, 1.0, 1.0, 0.0))

    def band(inner: float, outer: float, rgba: Sequence[Any]) -> None:
        inside = (inner <= radius) & (radius < outer)
        image[inside] = numpy.array(rgba)[step[inside]]

    segments = numpy.searchsorted(numpy.array(ring.lasts, float), positions)
    width = 0.36 / ring.copies
    for copy in range(ring.copies):
        outer = 0.88 - copy * width
        band(outer - width + 0.012, outer,
             [to_rgba(colours[ring.replicas[segment][copy]]) for segment in segments])
    under = numpy.searchsorted(numpy.array([part.last for part in stretches], float), positions)
    band(0.92, 0.99, [to_rgba(INK if stretches[i].gainers else "#eef1f5") for i in under])
    axes.imshow(image, extent=(-1, 1, -1, 1), interpolation="none")
    axes.set_axis_off()


def _draw_strip(axes: Axes, stretches: Sequence[Stretch], after: bool, colours: Colours) -> None:
    """A row for each copy. A copy that stays keeps its row, so that the change stands out."""
    cells: dict[tuple[int, str, bool], list[tuple[float, float]]] = {}
    for part in stretches:
        arriving = iter(part.gainers)
        row_names = [name if name in part.after else next(arriving, "") for name in part.before]
        names = [*row_names, *arriving] if after else part.before
        for row, name in enumerate(names):
            if name:
                moved = name not in (part.before if after else part.after)
                cells.setdefault((row, name, moved), []).append(
                    (part.first / RING_SIZE, (part.last - part.first + 1) / RING_SIZE))
    for (row, name, moved), spans in cells.items():
        axes.broken_barh(spans, (-row - 0.42, 0.84), facecolor=colours[name],
                         alpha=1 if moved else 0.3, edgecolor=INK if moved else "white",
                         linewidth=0.8 if moved else 0.3, zorder=1 + moved)
    axes.set_axis_off()


def rings(step: StepResult, colours: Colours) -> str:
    stretches = list(overlay(*step.rings))
    # Begin at the first change, so that even a small one shows.
    start = max(0, next((i for i, part in enumerate(stretches) if part.gainers), 0) - 4)
    magnified = list(islice(stretches, start, start + MAGNIFIED_STRETCHES))
    first, last = magnified[0].first / RING_SIZE, (magnified[-1].last + 1) / RING_SIZE

    def draw(figure: Any) -> None:
        grid = figure.subplots(2, 2, height_ratios=(5, 1))
        for side, (label, ring) in enumerate(zip(("before", "after"), step.rings)):
            _draw_ring(grid[0][side], ring, stretches, colours)
            grid[0][side].text(0, 0, f"{label}\n{len(ring.names)} nodes", ha="center", va="center",
                               fontsize=12)
            _draw_strip(grid[1][side], magnified, side == 1, colours)
            grid[1][side].set_xlim(first, last)
            grid[1][side].set_title(f"{last - first:.2%} of the ring, magnified: copies that "
                                    f"{('go', 'arrive')[side]} are outlined", fontsize=9)
        names = list({**step.before.nodes, **step.after.nodes})[-MAX_LEGEND_NODES:]
        grid[0][1].legend(handles=[*(Patch(color=colours[name], label=name) for name in names),
                                   Patch(color=INK, label="moved")],
                          loc="center left", bbox_to_anchor=(1.02, 0.5), ncols=1 + len(names) // 13)

    return _svg(WIDE, 4.5, draw)


def flows(step: StepResult, colours: Colours) -> str:
    """Senders on the left, receivers on the right, and ribbons as thick as their bytes."""
    transfers = [row for row in step.transfers if row.measured.bytes]
    sent: Counter[str] = Counter()
    received: Counter[str] = Counter()
    for row in transfers:
        sent[row.sender] += row.measured.bytes
        received[row.receiver] += row.measured.bytes
    total = step.measured.bytes
    gap = total * 0.06
    most = max(len(sent), len(received))

    def draw_column(axes: Axes, sizes: Counter[str], right: bool) -> dict[str, float]:
        tops = dict(zip(sizes, accumulate((size + gap for size in sizes.values()),
                                          initial=gap * (most - len(sizes)) / 2)))
        for name, size in sizes.items():
            axes.bar(1.02 if right else -0.02, size, 0.04, tops[name], color=colours[name])
            axes.text(1.06 if right else -0.06, tops[name] + size / 2,
                      f"{name}  {format_size(size)}", ha="left" if right else "right", va="center")
        return tops

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.set_axis_off()
        if not transfers:
            axes.text(0.5, 0.5, "Nothing had to move.", ha="center")
        left, right = draw_column(axes, sent, False), draw_column(axes, received, True)
        x = numpy.linspace(0, 1, 30)
        for row in transfers:
            size = row.measured.bytes
            top = left[row.sender] + (right[row.receiver] - left[row.sender]) * x * x * (3 - 2 * x)
            colour = colours[row.sender if len(sent) > 1 else row.receiver]
            axes.fill_between(x, top, top + size, color=colour, alpha=0.45, linewidth=0)
            left[row.sender] += size
            right[row.receiver] += size
        axes.invert_yaxis()

    return _svg(HALF, max(2.9, 0.3 * most), draw)


def amounts(step: StepResult) -> str:
    labels, values = zip(*step.amounts())
    sizes = [amount.bytes for amount in values]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        bars = axes.barh(labels, sizes, 0.62, color=[BLUE, GREY, GREY, GREY, ORANGE][:len(sizes)])
        axes.bar_label(bars, [format_size(size) for size in sizes], padding=4)
        axes.invert_yaxis()
        axes.set_xlim(0, max(*sizes, 1) * 1.3)
        axes.xaxis.set_visible(False)
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(length=0)

    return _svg(HALF, 2.9, draw)


def shares(step: StepResult, colours: Colours) -> str:
    nodes = {**step.before.nodes, **step.after.nodes}
    place = {name: i for i, name in enumerate(nodes)}

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for offset, balance in ((-0.2, step.before), (0.2, step.after)):
            x = numpy.array([place[name] + offset for name in balance.nodes])
            axes.bar(x, [node.share for node in balance.nodes.values()], 0.36,
                     color=[colours[name] for name in balance.nodes],
                     alpha=0.35 if offset < 0 else 1)
            fair = axes.hlines([node.fair_share for node in balance.nodes.values()], x - 0.2,
                               x + 0.2, color=INK, linewidth=1.6, label="fair share")
        crowded = len(nodes) > 8 or max(map(len, nodes)) * len(nodes) > 48
        axes.set_xticks(range(len(nodes)), [f"{name}{' ' if crowded else chr(10)}×{node.weight:g}"
                                            for name, node in nodes.items()],
                        rotation=90 if crowded else 0)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylabel("share of all copies")
        axes.legend(handles=[Patch(color=PALE, label="before"), Patch(color=GREY, label="after"),
                             fair], ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))

    return _svg(HALF, 3.3, draw)


def timeline(step: StepResult) -> str:
    moments = step.timeline
    edges = [moment.start_s for moment in moments] + [moments[-1].end_s if moments else 0]
    timed = [moment for moment in moments if moment.latency.requests]
    middles = [(moment.start_s + moment.end_s) / 2 for moment in timed]

    def draw(figure: Any) -> None:
        rate, latency = figure.subplots(2, sharex=True)
        rate.stairs([moment.bytes / (moment.end_s - moment.start_s) for moment in moments], edges,
                    fill=True, color=BLUE)
        rate.yaxis.set_major_formatter(FuncFormatter(lambda size, _: f"{format_size(size)}/s"))
        rate.set_ylabel("transfer")
        latency.plot(middles, [each.latency.p99_ms for each in timed], color=ORANGE, label="p99")
        latency.plot(middles, [each.latency.p50_ms for each in timed], color=INK, label="median")
        latency.set_ylabel("latency, ms")
        latency.set_xlabel("seconds; the change is shaded")
        latency.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.9), handlelength=1.2)
        for axes in (rate, latency):
            axes.axvspan(0, step.seconds, color=PALE, alpha=0.45, linewidth=0, zorder=0)
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_locator(MaxNLocator(3))

    return _svg(HALF, 3.3, draw)


def comparison(runs: Sequence[RunResult], labels: Sequence[str]) -> str:
    """Cost and balance at each step, for runs that all take the same steps."""
    steps = [step.short_description for step in runs[0].steps]
    colours = node_colours(labels)
    width = 0.8 / len(runs)

    def draw(figure: Any) -> None:
        cost, balance = figure.subplots(2, sharex=True)
        for index, (run, label) in enumerate(zip(runs, labels)):
            x = numpy.arange(len(steps)) - 0.4 + width * (index + 0.5)
            cost.bar(x, [step.times_minimum(step.measured) or 0 for step in run.steps], width * 0.9,
                     color=colours[label], label=label)
            balance.bar(x, [step.after.worst for step in run.steps], width * 0.9,
                        color=colours[label])
        cost.axhline(1, color=INK, linewidth=0.8, linestyle="--")
        cost.set_ylabel("moved ÷ minimum")
        balance.set_ylabel("worst node, off fair")
        balance.yaxis.set_major_formatter(PercentFormatter(1))
        balance.set_xticks(range(len(steps)), steps, rotation=90 if len(steps) > 10 else 0)
        if len(runs) > 1:
            cost.legend(ncols=min(3, len(runs)), loc="lower center", bbox_to_anchor=(0.5, 1))

    return _svg(WIDE, 3.8 + 0.07 * len(runs), draw)

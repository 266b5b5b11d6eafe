"""The evaluation's charts."""

from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import PercentFormatter

from proxy.trial.results import PEER, Encoding, HealedRun, Results, Run, grouped, lost_share

_MEASURES = {"psnr_db": "Luma PSNR (dB)", "ssim": "Luma SSIM"}
_DPI = 110
_LINES = cycler(linestyle=["-", "-.", ":"]) * rcParams["axes.prop_cycle"]  # there are more methods than colours


def plot_against_loss(results: Results, path: Path) -> None:
    """A column for each scenario. Each point is a mean over clips and seeds."""
    scenarios = grouped(results.runs, lambda run: run.scenario)
    figure = Figure((max(6.0, 3.4 * len(scenarios)) + 1.5, 6), _DPI, layout="constrained")
    grid = figure.subplots(len(_MEASURES), len(scenarios), sharex="col", sharey="row", squeeze=False)
    for column, (scenario, runs) in zip(grid.T, scenarios.items(), strict=True):
        streams = [stream for stream in results.streams if stream.scenario == scenario]
        for axes, measure in zip(column, _MEASURES, strict=True):
            _draw_against_loss(axes, measure, streams, runs)
        column[0].set_title(scenario)
        column[-1].set_xlabel("Packets lost")
    for axes, label in zip(grid[:, 0], _MEASURES.values(), strict=True):
        axes.set_ylabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(path)


def _draw_against_loss(axes: Axes, measure: str, streams: Sequence[Encoding], runs: Sequence[Run]) -> None:
    value = attrgetter(measure)
    axes.set_prop_cycle(_LINES)
    for method, own in grouped(runs, lambda run: run.method).items():
        losses = grouped(own, lambda run: run.loss).values()
        points = sorted((lost_share(group), fmean(map(value, group))) for group in losses)
        shares, values = zip((0, fmean(map(value, streams))), *points, strict=True)
        axes.plot(shares, values, marker="o", markersize=4, **_style(method))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _tidy(axes)


def plot_against_round_trip(results: Results, path: Path) -> None:
    """A column for each scenario: healing, between what the same losses leave without it and no loss at all."""
    scenarios = grouped(results.healed, lambda run: run.scenario)
    figure = Figure((max(6.0, 3.4 * len(scenarios)) + 1.5, 6), _DPI, layout="constrained")
    grid = figure.subplots(2, len(scenarios), sharex="col", sharey="row", squeeze=False, height_ratios=(2, 1))
    for (quality, clean), (scenario, healed) in zip(grid.T, scenarios.items(), strict=True):
        _draw_against_round_trip(quality, clean, results, healed)
        quality.set_title(f"{scenario}, loss {healed[0].loss}", parse_math=False)
        clean.set(xlabel="Round trip (ms)", xlim=(0, None), ylim=(0, 1))
        clean.yaxis.set_major_formatter(PercentFormatter(1))
    for axes, label in zip(grid[:, 0], (_MEASURES["psnr_db"], "Exact frames"), strict=True):
        axes.set_ylabel(label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(path)


def _draw_against_round_trip(quality: Axes, clean: Axes, results: Results, healed: Sequence[HealedRun]) -> None:
    scenario, loss, method = healed[0].scenario, healed[0].loss, healed[0].method
    lossless_db = fmean(stream.psnr_db for stream in results.streams if stream.scenario == scenario)
    quality.axhline(lossless_db, color="black", linestyle=":", linewidth=1, label="no loss")
    trips = grouped(healed, lambda run: run.round_trip_ms)
    for axes, measure in (quality, "psnr_db"), (clean, "clean_share"):
        means = [fmean(map(attrgetter(measure), group)) for group in trips.values()]
        axes.plot(list(trips), means, marker="o", markersize=4, color="C1", label="healed")
        _tidy(axes)
    others = grouped(results.runs, lambda run: (run.scenario, run.loss, run.method))
    for name in method, PEER:
        quality.axhline(fmean(run.psnr_db for run in others[scenario, loss, name]), **_style(name))


def plot_over_time(runs: Sequence[Run], lossless_psnr_db: Sequence[float], path: Path) -> None:
    """Every method on the same damaged stream."""
    figure = Figure((9, max(3.6, 0.25 * len(runs))), _DPI, layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(_LINES)
    axes.plot(lossless_psnr_db, color="black", linestyle=":", linewidth=1, label="no loss")
    for run in runs:
        axes.plot(run.frame_psnr_db, **_style(run.label))
    axes.set_title(f"{runs[0].clip}, {runs[0].scenario}, loss {runs[0].loss}", parse_math=False)
    axes.set(xlabel="Frame", ylabel=_MEASURES["psnr_db"])
    figure.legend(loc="outside right upper", frameon=False)
    _tidy(axes)
    figure.savefig(path)


def _style(method: str) -> dict[str, Any]:
    return {"label": method, **({"color": "0.45", "linestyle": "--"} if method == PEER else {})}


def _tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)

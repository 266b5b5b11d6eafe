"""What the four scripts share: their command line, tables and plots."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxy.errors import MendcastError, UsageError

_PANEL_INCHES = (4.2, 3.2)


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def parser_for(description: str | None, plot: str, qps: Sequence[int] = ()) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("clips", nargs="+", type=Path, metavar="CLIP", help="any video file")
    parser.add_argument("--plot", type=Path, default=Path(plot), help="where to write the plot")
    if qps:
        parser.add_argument(
            "--qp", nargs="+", type=int, choices=range(1, 52), metavar="QP", default=qps, help="1 to 51"
        )
    return parser


def run(parser: argparse.ArgumentParser, experiment: Callable[[argparse.Namespace], Figure]) -> None:
    """Run an experiment, which prints its tables and returns its plot."""
    arguments = parser.parse_args()
    try:
        if not arguments.plot.parent.is_dir() or arguments.plot.suffix not in (".png", ".svg", ".pdf"):
            raise UsageError(f"cannot write {arguments.plot}; name a .png, .svg or .pdf file in a folder that exists")
        experiment(arguments).savefig(arguments.plot)
    except (MendcastError, OSError) as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    print(f"The plot is in {arguments.plot}")


def print_table(title: str, columns: Sequence[str], rows: Mapping[str, Sequence[float]], mean: bool = True) -> None:
    """In Markdown, with two decimals."""
    if mean and len(rows) > 1:
        rows = {**rows, "Mean": [sum(column) / len(rows) for column in zip(*rows.values(), strict=True)]}
    cells = [["", *columns]] + [[name, *(f"{value:.2f}" for value in values)] for name, values in rows.items()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"{title}\n")
    for name, *values in cells:
        print("|", " | ".join([name.ljust(widths[0]), *map(str.rjust, values, widths[1:])]), "|")
    print(flush=True)


def panels(rows: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    figure = Figure(figsize=(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).tolist()


def draw_curves(
    axes: Axes, title: str, labels: tuple[str, str], curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]
) -> None:
    for name, (x, y) in curves.items():
        axes.plot(x, y, marker=".", label=name)
    axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")

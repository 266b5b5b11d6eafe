"""The flags that `proxy` and `repair` share."""

import argparse
from pathlib import Path

from proxy.config.file import StreamConfig
from proxy.config.settings import DEFAULTS, OPTIONS, SettingError, StreamSettings
from proxy.errors import UsageError
from proxy.outputs.spec import HELP as OUTPUT_HELP


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_stream_arguments(parser: argparse.ArgumentParser, live: bool) -> None:
    parser.add_argument("-o", "--output", action="append", default=[], help=f"{OUTPUT_HELP}; may be repeated")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write counts of frames and loss there, as JSON")
    for key, option in OPTIONS.items():
        if option.live_only and not live:
            continue
        text = option.help.replace("%", "%%")
        if option.kind is bool:
            parser.add_argument(flag(key), action="store_true", default=None, help=text)
            continue
        text += "" if DEFAULTS[key] is None else f" (default: {DEFAULTS[key]})"
        choices = option.choices or None
        parser.add_argument(flag(key), type=option.kind, metavar=option.metavar, choices=choices, help=text)


def given_options(arguments: argparse.Namespace) -> dict[str, object]:
    return {key: value for key in OPTIONS if (value := getattr(arguments, key, None)) is not None}


def stream_config(arguments: argparse.Namespace, source: str, play: bool = False) -> StreamConfig:
    try:
        settings = StreamSettings(**given_options(arguments))  # type: ignore[arg-type]
    except SettingError as error:
        raise UsageError(f"{flag(error.key)}: {error.reason}") from None
    return StreamConfig("default", source, tuple(arguments.output), play, arguments.report, settings)

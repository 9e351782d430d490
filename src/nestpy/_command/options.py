"""The command's arguments."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from nestpy._base import checks
from nestpy._base.version import __version__
from nestpy._engine.method import METHODS
from nestpy._files import times, values
from nestpy._statistics.measures import ExpectedShortfall, ValueAtRisk

MEASURES = (ValueAtRisk, ExpectedShortfall)
_METHODS = sorted(
    name
    for name, kind in METHODS.items()
    if kind._kind == "nested" and any(kind._answers(measure(0.99).aim) for measure in MEASURES)
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nestpy: error: {message.rstrip('.')}. See {self.prog} --help.\n")


class _Repeated(argparse.Action):
    """As "append", but the default gives way."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: Any = None) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, [*earlier, value] if isinstance(earlier, list) else [value])


def _checked(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """Keeps the message of a ValueError, which argparse would replace."""

    def checked(text: str) -> Any:
        try:
            return convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def _number(check: Callable[..., Any], *limits: Any) -> Callable[[str], Any]:
    return _checked(lambda text: check("it", values.number(text.replace("_", ""), "."), *limits))


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"it must be a whole number from 0 up, not {text!r}")
    return int(text)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    main = parser()
    options = main.parse_args(arguments)
    levels = options.level if isinstance(options.level, list) else [options.level]
    # A script may repeat --level to override an earlier one, so its last must lead.
    options.level = list(dict.fromkeys(levels if options.history else [levels[-1], *levels]))
    if not (options.market or options.history):
        main.error("one of the arguments --market and --history is required")
    for name in ("start", "end", "decay", "rate", "save_market"):
        estimates = name in ("rate", "save_market")
        if getattr(options, name) is not None and (
            options.market if estimates else not options.history
        ):
            main.error(
                f"--{name.replace('_', '-')} needs --history{' and no --market' * estimates}"
            )
    return options


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="nestpy", description="Portfolio risk by nested simulation.")
    main.add_argument("--version", action="version", version=f"nestpy {__version__}")
    summary = "VaR, ES and the largest contributions to ES, from a position file."
    risk = main.add_subparsers(dest="command", required=True).add_parser(
        "risk", help=summary, description=summary
    )
    add = risk.add_argument
    add("book", metavar="BOOK", help="positions, as CSV or xlsx")
    add("--market", help="the market, as TOML; by default, estimated from --history")
    add(
        "--horizon",
        required=True,
        type=_checked(times.horizon),
        help="10d (trading days, 252 a year), 2w, 1m, 1y or 10/365",
    )
    add(
        "--level",
        type=_number(checks.fraction),
        action=_Repeated,
        default=0.99,
        help="0.99 (default) or 99%%; may be repeated",
    )
    add("--currency", help="the book's, for labels and the ECB's rates (which assume USD)")

    add = risk.add_argument_group("historical simulation").add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--history", **many, metavar="PATH", help="daily files, folders of them, or NAME=FILE")
    add("--start", metavar="DATE", help="the window's first day")
    add("--end", metavar="DATE", help="the window's last day")
    add("--decay", type=_number(checks.positive), help="a day's weight over the next's, as 0.99")
    add("--rate", type=_number(checks.real), help="the interest rate, if there is no --market")
    add("--save-market", metavar="FILE", help="write the estimated market, as TOML")

    add = risk.add_argument_group("simulation").add_argument
    add("--budget", type=_number(checks.whole), help="the most inner samples for VaR and ES")
    add("--tolerance", type=_number(checks.positive), help="the standard error to reach")
    add("--method", type=str.lower, choices=_METHODS, help="by default, the best for the book")
    add("--seed", type=_checked(_seed), help="repeats a run; by default, a new one is printed")
    add("--workers", type=_number(checks.whole), help="threads; by default, one for each CPU")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as tcp://HOST:8786")

    add = risk.add_argument_group("output").add_argument
    add(
        "--top",
        type=_number(checks.whole, 0),
        default=5,
        help="contributions to show (default 5); 0 does not compute them",
    )
    add("--json", action="store_true", help="print JSON, with every position's contribution")
    add("--by", metavar="COLUMN", help="VaR, ES and contribution for each value in this column")
    add("--losses", metavar="FILE", help="write the loss by scenario and position, as CSV")
    add("--report", metavar="FILE", help="write the tables and pictures as one HTML page")
    add("--plot", metavar="FILE", help="draw the losses and contributions to a .png, .pdf or .svg")

    files = risk.add_argument_group("where the files leave it open")
    add = files.add_argument
    add("--columns", **many, metavar="NAME=TITLE", help="other titles, as in quantity=Anzahl")
    add("--date", help="today, if the market file does not say")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the code page, such as cp1251")
    add("--sheet", help="the worksheet that holds the book")
    add = files.add_mutually_exclusive_group().add_argument
    order: dict[str, Any] = {"dest": "day_first", "action": "store_const"}
    add("--day-first", **order, const=True, help="03/04/2027 is in April")
    add("--month-first", **order, const=False, help="03/04/2027 is in March")
    return main

"""`railmpc import`, and the demand options that the other commands share."""

from __future__ import annotations

import argparse
import datetime
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railmpc.demand import Demand
    from railmpc.network import Network

_READING = (
    "od date skip_unknown aliases sheet encoding decimal date_order slot_minutes stamped transfer_penalty_s"
)


def register(commands: argparse._SubParsersAction[Any]) -> None:
    about = "turn a timetable feed into a network file, or ridership files into section loads"
    kinds = commands.add_parser("import", help=about, description=about).add_subparsers(
        dest="kind", metavar="{gtfs,demand}", required=True
    )
    about = "write a network file from a GTFS feed"
    gtfs = kinds.add_parser("gtfs", help=about, description=about)
    add = gtfs.add_argument
    add("feed", type=Path, metavar="FEED", help="a zip file or a folder")
    add("--date", type=_date, metavar="YYYY-MM-DD", help="the day to take (default: a typical weekday)")
    add(
        "--route",
        action="append",
        default=[],
        help="a route's id or name; repeatable (default: all rail routes)",
    )
    add(
        "--step", type=float, metavar="SECONDS", help="time between trains (default: the median peak headway)"
    )
    add("--unit-capacity", type=float, metavar="N", help="passengers in a unit (default: 750; trams 200)")
    add("--encoding", help="of a feed that is not in UTF-8 (default: detected)")
    _add_output(gtfs, "network.toml")
    gtfs.set_defaults(handler=_import_gtfs)

    about = "write any ridership files as line,from,to,start,end,passengers"
    demand = kinds.add_parser("demand", help=about, description=about)
    add = demand.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="CSV, TSV, Excel or Parquet, or a folder of them")
    add("--network", type=Path, metavar="FILE", help="default: the built-in one if it fits, or else none")
    _add_output(demand, "demand.csv")
    _add_reading_options(demand.add_argument_group("reading the files"))
    demand.set_defaults(handler=_import_demand)


def add_demand_options(parser: argparse.ArgumentParser) -> None:
    """Add `--demand` and the options that `demand_from` reads it with."""
    group = parser.add_argument_group("demand")
    group.add_argument(
        "--demand",
        type=Path,
        action="append",
        metavar="PATH",
        help="a CSV, TSV, Excel or Parquet file, or a folder of them; repeatable (default: synthetic demand)",
    )
    _add_reading_options(group)


def demand_from(args: argparse.Namespace, network: Network) -> Demand:
    if args.demand:
        from railmpc.importers import load_demand

        return load_demand(network, args.demand, **_options(args), note=_say)

    from railmpc.errors import InputError
    from railmpc.synthetic import synthetic_demand

    if _options(args):
        raise InputError(
            "options such as --od and --date say how to read demand files: pass --demand PATH too"
        )
    _say("No --demand given: using synthetic two-peak demand.")
    return synthetic_demand(network)


def _add_output(parser: argparse.ArgumentParser, example: str) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar=example, help="the file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace it if it exists")


def _add_reading_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--od",
        action="store_true",
        help="the counts are origin-destination trips: route them over the network",
    )
    add("--date", metavar="YYYY-MM-DD", help="read this day only (default: the average of all days)")
    add("--skip-unknown", action="store_true", help="leave out stations and sections that the network lacks")
    add("--aliases", type=Path, metavar="FILE", help="two columns: a name in the demand, and the network's")
    add(
        "--column",
        type=_column,
        action="append",
        metavar="ROLE=HEADING",
        help="name the column for line, from, to, section, date, start, end or passengers; repeatable",
    )
    add("--sheet", metavar="NAME", help="read this sheet of a workbook (default: all that hold demand)")
    add("--encoding", help="such as cp1252, gbk or cp949 (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: detected)")
    add("--date-order", choices=("dmy", "mdy"), help="how to read a date such as 01/02/2025")
    add("--slot-minutes", type=float, metavar="N", help="the length of slots that have only a start")
    add(
        "--stamped",
        choices=("entry", "exit"),
        help="with --od: when trips were counted; shifts each section's load to the time it is ridden",
    )
    add(
        "--transfer-penalty",
        dest="transfer_penalty_s",
        type=float,
        metavar="SECONDS",
        help="with --od: what a change of line adds to a path (default: 300)",
    )


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(re.sub("[/.]", "-", text.strip()))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a date as YYYY-MM-DD, not {text!r}") from None


def _column(text: str) -> tuple[str, str]:
    role, equals, heading = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected ROLE=HEADING, such as 'from=Entry gate', not {text!r}")
    return role.strip().lower(), heading


def _options(args: argparse.Namespace) -> dict[str, Any]:
    """The reading options that were given."""
    options = {name: getattr(args, name) for name in _READING.split()}
    options["columns"] = dict(args.column) if args.column else None
    return {name: value for name, value in options.items() if value is not None and value is not False}


def _say(note: str) -> None:
    print("".join(c if c.isprintable() or c == "\n" else " " for c in note), file=sys.stderr)


def _import_gtfs(args: argparse.Namespace) -> int:
    from railmpc.files import refuse_existing, write_file
    from railmpc.importers import import_gtfs

    refuse_existing(args.out, args.overwrite)
    imported = import_gtfs(
        args.feed,
        date=args.date,
        routes=args.route,
        step_s=args.step,
        unit_capacity=args.unit_capacity,
        encoding=args.encoding,
    )
    write_file(args.out, imported.text, overwrite=args.overwrite)
    for note in imported.notes:
        _say(note)
    lines = ", ".join(f"{line.name} ({len(line.stations)} stations)" for line in imported.network.line)
    print(f"Wrote {args.out}: {lines}; {len(imported.network.stations)} stations in all.")
    return 0


def _import_demand(args: argparse.Namespace) -> int:
    from railmpc.files import refuse_existing
    from railmpc.importers import import_demand
    from railmpc.network import load_network

    refuse_existing(args.out, args.overwrite)
    network = load_network(args.network) if args.network else None
    table = import_demand(args.files, network, **_options(args), note=_say)
    table.write_csv(args.out, overwrite=args.overwrite)
    print(f"Wrote {args.out}: {len(table.loads.section):,} rows.")
    return 0

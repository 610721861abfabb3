"""`railmpc import`, and the demand options that the other commands share."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from railmpc.demand import Demand
    from railmpc.network import Network


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    commands.add_parser("import", help="bring in a network or demand").add_subparsers(required=True)


def add_demand_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--demand", type=Path, action="append", metavar="PATH", help="a file or folder")


def demand_from(args: argparse.Namespace, network: Network) -> Demand:
    from railmpc.importers import load_demand
    from railmpc.synthetic import synthetic_demand

    if not args.demand:
        print("No --demand given: using synthetic two-peak demand.", file=sys.stderr)
        return synthetic_demand(network)
    return load_demand(network, args.demand)

"""Demand files and folders, read into one `Demand`."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from railmpc.clock import parse_clock
from railmpc.demand import Demand
from railmpc.errors import InputError, suggest
from railmpc.files import StrPath, read_text
from railmpc.layout import Layout
from railmpc.network import Network


def load_demand(network: Network, paths: StrPath | Iterable[StrPath]) -> Demand:
    """Read section loads with a row per slot and a column per section."""
    layout = Layout.of(network)
    sections = {f"{layout.station[p]}_{layout.station[p + 1]}": p for p in np.flatnonzero(layout.carries)}
    given = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    entries = []
    for file in (
        file for path in given for file in (sorted(path.glob("*.csv")) if path.is_dir() else [path])
    ):
        header, *rows = csv.reader(read_text(file).splitlines(), delimiter=";")
        for name in header[1:]:
            if name not in sections:
                raise InputError(f"{file}: column {name!r} is no section; {suggest(name, sections)}")
        opening = parse_clock(rows[0][0].split("-")[0])
        for slot, *counts in rows:
            start, end = map(parse_clock, slot.split("-"))
            length, start = (end - start) % 86400, start + 86400 * (start < opening)
            entries += [
                (sections[name], start, start + length, float(count))
                for name, count in zip(header[1:], counts, strict=True)
            ]
    platform, starts, ends, passengers = np.array(entries, float).T
    return Demand(platform.astype(np.int64), starts, ends, passengers)

"""Results in the formats that other systems read. `docs/exports.md` describes each."""

from railmpc.exports.realtime import trip_updates

__all__ = ["trip_updates"]

"""What every export of a result asks first."""

from __future__ import annotations

from railmpc.errors import InputError
from railmpc.result import Result
from railmpc.result_folder import check_result


def require_legal(result: Result) -> None:
    if violations := check_result(result):
        raise InputError(f"this result fails the check, so it is not exported: {violations[0]}")

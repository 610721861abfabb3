"""Where each public name lives."""

# ruff: noqa: F401
from __future__ import annotations

from railmpc.control import plan, simulate
from railmpc.errors import InfeasibleError, InputError
from railmpc.events import Hold, Pin, Slow, Surge, Withdraw, load_events
from railmpc.importers import load_demand
from railmpc.models import load_model
from railmpc.network import load_network
from railmpc.policies import POLICIES, make_policy
from railmpc.policies.base import Options
from railmpc.policies.custom import CustomPolicy
from railmpc.result_folder import check_result, load_result, save_result
from railmpc.scenario import Scenario
from railmpc.simulator import Simulator
from railmpc.state_file import state_from_json, state_to_json
from railmpc.synthetic import synthetic_demand

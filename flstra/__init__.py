"""flstra: federated learning over high-altitude platforms, emulated on Ray.

The names in `__all__` are the public API, which docs/python.md describes. They load on first use,
so importing this package costs next to nothing.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from actors.learning.algorithms import Algorithm, Exchange
    from emulator.api import compare, place, plan, report, reproduce, resume, run, solve, sweep
    from emulator.data.dataset import Dataset
    from emulator.errors import FlstraError, InputError, RunError
    from emulator.network.channels import Channel
    from emulator.selection import Candidates, Policy
    from optimizer import Allocation, Infeasible, RoundProblem, solve_exact, solve_iterative

__all__ = [
    "Algorithm",
    "Allocation",
    "Candidates",
    "Channel",
    "Dataset",
    "Exchange",
    "FlstraError",
    "Infeasible",
    "InputError",
    "Policy",
    "RoundProblem",
    "RunError",
    "compare",
    "place",
    "plan",
    "report",
    "reproduce",
    "resume",
    "run",
    "solve",
    "solve_exact",
    "solve_iterative",
    "sweep",
]

_HOMES = (
    *("emulator.errors", "actors.learning.algorithms", "optimizer", "emulator.data.dataset"),
    *("emulator.selection", "emulator.network.channels", "emulator.api"),
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'flstra' has no attribute {name!r}")
    modules = (importlib.import_module(home) for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


class _OwnPackages:
    """Finds our three packages beside this one, before a user's `optimizer.py` can stand in."""

    names = ("emulator", "actors", "optimizer")
    root = Path(__file__).resolve().parents[1]

    @classmethod
    def find_spec(cls, name: str, path: object = None, target: object = None) -> Any:
        if name not in cls.names:
            return None
        return importlib.util.spec_from_file_location(name, cls.root / name / "__init__.py")


for _name in sys.modules.keys() & set(_OwnPackages.names):
    _file = Path(getattr(sys.modules[_name], "__file__", None) or _name).resolve()
    if _file.parent != _OwnPackages.root / _name:
        raise ImportError(f"flstra needs the module name {_name!r}; rename your own {_file}")
sys.meta_path.insert(0, _OwnPackages)

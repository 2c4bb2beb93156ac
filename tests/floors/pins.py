"""Prints the oldest release of each dependency that pyproject.toml allows, as pip's constraints."""

import re
import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    needs = project["dependencies"] + project["optional-dependencies"]["pandas"]
    found = {need: re.match(r"([\w.-]+)>=([\d.]+)", need) for need in needs}
    if lacking := [need for need, match in found.items() if match is None]:
        raise SystemExit(f"pyproject.toml gives no floor (>=) for {', '.join(lacking)}")
    return dict(match.groups() for match in found.values())


if __name__ == "__main__":
    for name, release in floors().items():
        print(f"{name}=={release}")

"""Small real runs for the tests of the report."""

import csv

HOSTILE = "=<script>alert(1)</script> $\\frac{$ _Жук 模型"
REGRESSION = {
    "rounds": 3,
    "clients.count": 6,
    "clients.selected": 3,
    "data.name": "synthetic-regression",
    "data.partition": "iid",
    "data.samples_per_client": 20,
    "model.name": "linear",
    "optimizer.solver": "exact",
    "runtime.backend": "inline",
}
DIGITS = REGRESSION | {
    "data.name": "mnist-5k",
    "model.name": "logistic",
    "training.algorithm": "fedavg",
    "training.local_iterations": 1,
    "evaluation.samples": 20,
}


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name, series=None):
    return [float(row[name]) for row in rows if row[name] and series in (None, row.get("series"))]

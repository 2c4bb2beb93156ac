"""Results as text for a terminal."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"))


def quantity(value: float, unit: str) -> str:
    """Three digits or so. Seconds take no prefix above one."""
    for size, prefix in PREFIXES if unit != "s" else ():
        if abs(value) >= size:
            return f"{value / size:.3g} {prefix}{unit}".replace("1e+03", "1000")
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def headline(summary: Mapping[str, Any]) -> dict[str, str]:
    """A run's main numbers by label."""
    accuracy, target, reached = (
        summary[k] for k in ("test_accuracy", "target_accuracy", "to_target")
    )
    lines = {"Test loss": f"{summary['test_loss']:.4g}"} if accuracy is None else {}
    lines |= {} if accuracy is None else {"Test accuracy": f"{accuracy:.1%}"}
    lines |= {
        "Rounds": f"{summary['rounds']:,}",
        "Emulated time": quantity(summary["emulated_time_s"], "s"),
        "Energy": quantity(summary["energy_j"], "J"),
        "Bits sent": quantity(summary["bits"], "bit"),
        "Fairness (Jain)": f"{summary['fairness'] or 0:.2f}",
    }
    if target is not None:
        time = quantity(reached["emulated_time_s"], "s") if reached else "not reached"
        lines[f"Time to {100 * target:g}%"] = time
    return lines


def run_summary(summary: Mapping[str, Any], folder: Path) -> str:
    lines = headline(summary) | {
        "Model SHA-256": summary["model_sha256"],
        "Report": str(folder / "report.html"),
        "TensorBoard": str(folder / "tensorboard"),
    }
    notes = [f"Note: {note}" for note in summary["notes"]]
    return "\n".join([*(f"{label:<17}{value}" for label, value in lines.items()), *notes])

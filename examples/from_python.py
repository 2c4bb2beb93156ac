"""Plan without training, then train the cheapest option. Run: python examples/from_python.py"""

import flstra

plan = flstra.plan("small", {"target.epsilon": 1.5, "training.local_iterations": [2, 5, 10]})
best = plan.best
print(f"Planned: {best}")

result = flstra.run(
    "small",
    {
        "clients.selected": best["selected"],
        "training.local_iterations": best["local_iterations"],
        "rounds": best["rounds"],
        "runtime.backend": "inline",
    },
)
print(
    f"Trained: {result.summary['test_accuracy']:.1%} in {result.summary['emulated_time_s']:.2f} s"
)

"""FedAvg in Flower's Ray simulation: one single-threaded actor a core, data resident in each."""

import functools
import os
import time
from pathlib import Path

import flwr
import torch
from flwr.app import ArrayRecord, ConfigRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from flwr.simulation import run_simulation
from models import for_mnist
from torch import Tensor
from workload import Workload, load_clients, parse_workload, print_result, train_locally


@functools.cache
def resident(path: str) -> tuple[torch.nn.Module, Tensor, Tensor]:
    torch.set_num_threads(1)
    return for_mnist("cnn"), *load_clients(Path(path))


def train(message: Message, context: Context) -> Message:
    config = message.content["config"]
    model, inputs, targets = resident(config["path"])
    client = context.node_config["partition-id"]
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    train_locally(model, inputs[client], targets[client], config["steps"])
    reply = {
        "arrays": ArrayRecord(model.state_dict()),
        "metrics": MetricRecord({"num-examples": len(targets[client])}),
    }
    return Message(RecordDict(reply), reply_to=message)


def simulate(workload: Workload) -> None:
    stamps_unix_s: list[float] = []
    server, client = ServerApp(), ClientApp()
    client.train()(train)

    def serve(grid: Grid, _: Context) -> None:
        torch.manual_seed(0)
        # Flower takes the larger of the fraction's share and the minimum.
        strategy = FedAvg(
            fraction_train=1 / workload.clients,
            fraction_evaluate=0.0,
            min_train_nodes=workload.selected,
            min_available_nodes=workload.clients,
            train_metrics_aggr_fn=count_replies,
        )
        strategy.start(
            grid,
            ArrayRecord(for_mnist("cnn").state_dict()),
            workload.rounds,
            train_config=ConfigRecord({"path": str(workload.path), "steps": workload.steps}),
            evaluate_fn=lambda *_: stamps_unix_s.append(time.time()),
        )

    def count_replies(replies: list[RecordDict], _: str) -> MetricRecord:
        """Flower goes on without failed clients, which would pass for speed."""
        answered.append(len(replies))
        return MetricRecord()

    answered: list[int] = []
    server.main()(serve)
    backend = {
        "client_resources": {"num_cpus": 1, "num_gpus": 0.0},
        "init_args": {"num_cpus": len(os.sched_getaffinity(0)), "log_to_driver": False},
    }
    run_simulation(server, client, workload.clients, backend_config=backend)
    if answered != [workload.selected] * workload.rounds:
        raise SystemExit(f"flower_sim.py: clients failed; replies a round were {answered}")
    # The first stamp is for the initial model.
    print_result(stamps_unix_s[1:], flwr.__version__)


if __name__ == "__main__":
    # Ray ships what `__main__` defines by value, which would empty the cache with every message.
    import flower_sim

    flower_sim.simulate(parse_workload(__doc__))

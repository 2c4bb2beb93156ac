"""FedAvg in pfl-research's multi-process simulation: one single-threaded process a core."""

import os
import socket
import subprocess
import sys
import time
from importlib.metadata import version

import numpy as np
import torch
from models import for_mnist
from torch import Tensor, nn
from torch.nn import functional
from workload import (
    BATCH_SIZE,
    STEP_SIZE,
    Workload,
    load_clients,
    parse_workload,
    print_result,
)


class PflModule(nn.Module):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.network = for_mnist(name)

    def loss(self, inputs: Tensor, targets: Tensor) -> Tensor:
        return functional.cross_entropy(self.network(inputs), targets)

    def metrics(self, inputs: Tensor, targets: Tensor) -> dict[str, object]:
        """Nothing: pfl always evaluates in the first round, and the workload has no evaluation."""
        return {}


def simulate(workload: Workload) -> list[float]:
    # Importing pfl joins the process group, so it must wait until the peers are started.
    from pfl.aggregate.simulate import SimulatedBackend
    from pfl.algorithm import FederatedAveraging, NNAlgorithmParams
    from pfl.callback.base import TrainingProcessCallback
    from pfl.data.dataset import Dataset
    from pfl.data.federated_dataset import FederatedDataset
    from pfl.hyperparam import NNEvalHyperParams, NNTrainHyperParams
    from pfl.metrics import Metrics
    from pfl.model.pytorch import PyTorchModel

    torch.set_num_threads(1)
    # Every process must start from the same model and draw the same clients.
    torch.manual_seed(0)
    random = np.random.default_rng(0)
    module = PflModule(workload.model)
    inputs, targets = load_clients(workload.path)
    round_end_unix_s: list[float] = []
    cohort: list[int] = []

    def next_client() -> int:
        if not cohort:
            cohort.extend(random.choice(workload.clients, workload.selected, replace=False))
        return cohort.pop()

    def client_data(client: int) -> Dataset:
        drawn = torch.randperm(targets.shape[1])[: workload.steps * BATCH_SIZE]
        return Dataset((inputs[client, drawn], targets[client, drawn]))

    class Stopwatch(TrainingProcessCallback):  # type: ignore[misc]
        def after_central_iteration(self, *_: object, **__: object) -> tuple[bool, Metrics]:
            round_end_unix_s.append(time.time())
            return False, Metrics()

    FederatedAveraging().run(
        algorithm_params=NNAlgorithmParams(
            central_num_iterations=workload.rounds,
            evaluation_frequency=workload.rounds + 1,
            train_cohort_size=workload.selected,
            val_cohort_size=None,
        ),
        backend=SimulatedBackend(FederatedDataset(client_data, next_client), None),
        model=PyTorchModel(module, torch.optim.SGD, torch.optim.SGD(module.parameters(), lr=1.0)),
        model_train_params=NNTrainHyperParams(
            local_learning_rate=STEP_SIZE, local_num_epochs=1, local_batch_size=BATCH_SIZE
        ),
        model_eval_params=NNEvalHyperParams(local_batch_size=None),
        callbacks=[Stopwatch()],
        send_metrics_to_platform=False,
    )
    return round_end_unix_s


def start_peers(processes: int) -> list[subprocess.Popen[bytes]]:
    """Make this process rank 0 and start the others, with no launcher to wait for."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    # Only the first address is used; their number sets the size of the group.
    os.environ["PFL_WORKER_ADDRESSES"] = ",".join([address] * processes)
    os.environ.update(PFL_WORKER_RANK="0", PFL_PYTORCH_DEVICE="cpu", GLOO_SOCKET_IFNAME="lo")
    return [
        subprocess.Popen(
            [sys.executable, *sys.argv],
            env=os.environ | {"PFL_WORKER_RANK": str(rank)},
            stdout=subprocess.DEVNULL,
        )
        for rank in range(1, processes)
    ]


def main() -> None:
    workload = parse_workload(__doc__)
    processes = min(len(os.sched_getaffinity(0)), workload.selected)
    peers = [] if "PFL_WORKER_RANK" in os.environ else start_peers(processes)
    try:
        print_result(simulate(workload), version("pfl"))
    finally:
        for peer in peers:
            peer.kill()
            peer.wait()


if __name__ == "__main__":
    main()

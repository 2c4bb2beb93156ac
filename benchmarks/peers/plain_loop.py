"""FedAvg as a plain PyTorch loop: one process, one client after another, all cores on each step."""

import time

import torch
from models import for_mnist
from workload import load_clients, parse_workload, print_result, train_locally


def main() -> None:
    workload = parse_workload(__doc__)
    inputs, targets = load_clients(workload.path)
    torch.manual_seed(0)
    model, local = for_mnist(workload.model), for_mnist(workload.model)
    round_end_unix_s = []
    for _ in range(workload.rounds):
        state = model.state_dict()
        mean = {name: torch.zeros_like(tensor) for name, tensor in state.items()}
        for client in torch.randperm(len(targets))[: workload.selected].tolist():
            local.load_state_dict(state)
            train_locally(local, inputs[client], targets[client], workload.steps)
            for name, tensor in local.state_dict().items():
                mean[name].add_(tensor, alpha=1 / workload.selected)
        model.load_state_dict(mean)
        round_end_unix_s.append(time.time())
    print_result(round_end_unix_s, torch.__version__)


if __name__ == "__main__":
    main()

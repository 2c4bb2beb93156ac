"""A head with no CPU, whose real autoscaler adds local nodes. Run by test_cluster.py, offline."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID

from tests.support import kill_tree, wait_until, words

RAY = [sys.executable, "-m", "ray.scripts.scripts"]
FLSTRA = [sys.executable, "-m", "flstra", "run", "flstra"]
NODE = {"CPU": 1, "object_store_memory": 10**8}
COMMANDS = "initialization setup head_setup worker_setup head_start_ray worker_start_ray"
AUTOSCALER = {
    "cluster_name": "growing",
    "max_workers": 2,
    "provider": {
        "type": "external",  # by its own name, it would need a file that Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": FAKE_HEAD_NODE_ID,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {"resources": NODE, "node_config": {}, "min_workers": 0, "max_workers": 2},
    },
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{f"{when}_commands": [] for when in COMMANDS.split()},
}
ENVIRONMENT = {
    "AUTOSCALER_UPDATE_INTERVAL_S": "1",
    "RAY_FAKE_CLUSTER": "1",
    "RAY_enable_autoscaler_v2": "1",
    "RAY_CLOUD_INSTANCE_ID": FAKE_HEAD_NODE_ID,
    "RAY_OVERRIDE_NODE_ID_FOR_TESTING": FAKE_HEAD_NODE_ID,
}


def timed(*line):
    began = time.monotonic()
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout + done.stderr, time.monotonic() - began


def main(folder):
    settings, config = words(json.loads((folder / "settings.json").read_text())), folder / "a.json"
    config.write_text(json.dumps(AUTOSCALER))
    options = "--head", "--block", "--num-cpus=0", "--object-store-memory=100000000"
    with (folder / "head.log").open("w") as log:
        line = [*RAY, "start", *options, f"--autoscaling-config={config}"]
        environment = os.environ | ENVIRONMENT | {"PYTHONUNBUFFERED": "1"}
        head = psutil.Popen(line, env=environment, stdout=log, stderr=log)
    try:
        wait_until(lambda: "block forever" in (folder / "head.log").read_text(), 120)
        time.sleep(2)
        assert head.poll() is None, (folder / "head.log").read_text()
        submit = *RAY, "job", "submit", "--address=http://127.0.0.1:8265"
        run = *FLSTRA, *settings, "--out"
        job = *submit, f"--working-dir={folder / 'project'}", "--", *run, folder / "job"
        too_many = *run, folder / "refused", "runtime.address=auto", "runtime.workers=3"
        print(json.dumps({"job": timed(*job), "in vain": timed(*too_many, "runtime.wait_s=3")}))
    finally:
        kill_tree(head)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

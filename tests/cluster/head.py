"""A cluster of several nodes on loopback, which obeys lines on standard input until it closes."""

import json
import os
import sys

import psutil

from jaxsched.cluster import loopback
from jaxsched.cluster.session import ray_session


def add_node(session, cpus, gpus):
    """As `ray.cluster_utils.Cluster` does it, for `ray start` will not join on loopback."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    settings = RayParams(
        gcs_address=session.address,
        num_cpus=int(cpus),
        num_gpus=int(gpus),
        object_store_memory=100 * 2**20,
        dashboard_agent_listen_port=0,
        temp_dir=str(session.home),
    )
    with loopback.environment(loopback.home_settings(session.home)):
        node = Node(settings, head=False, shutdown_at_exit=False, spawn_reaper=False)
    return node.all_processes["raylet"][0].process.pid


def remove_node(pid):
    """As if its power were cut."""
    raylet = psutil.Process(pid)
    loopback.end([raylet, *raylet.children(recursive=True)])


def main():
    with ray_session(cpus=1, gpus=0, dashboard=True) as session:
        # Jobs look here for their cluster, where a machine runs several.
        (session.home / "ray_current_cluster").write_text(session.address)
        settings = {name: value for name, value in os.environ.items() if name.startswith("RAY_")}
        print(json.dumps([session.address, session.dashboard, settings]), flush=True)
        for line in sys.stdin:
            verb, *numbers = line.split()
            done = add_node(session, *numbers) if verb == "add" else remove_node(int(numbers[0]))
            print(json.dumps([done]), flush=True)


if __name__ == "__main__":
    main()

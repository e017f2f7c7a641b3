"""AequilibraE's side of road_oracle.py: the faster of one core and all of them."""

import json
import os
import sys
import time

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass


def assign(cores: int) -> dict[str, object]:
    given = dict(np.load(sys.argv[1]))
    zones, ids = np.union1d(given["pairs"], given["no_through"]).astype(np.int64), np.arange(len(given["links"])) + 1
    columns = {name: given[name] for name in ("free_flow_time", "capacity", "b")}
    columns["power"] = np.maximum(given["power"], 1.0)  # it refuses less, which occurs only where b is 0
    graph = Graph()
    tails, heads = given["links"].T
    graph.network = pd.DataFrame({"link_id": ids, "a_node": tails, "b_node": heads, "direction": 1} | columns)
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(bool(len(given["no_through"])))
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0.0
    matrix.matrices[(*np.searchsorted(zones, given["pairs"]).T, 0)] = given["demand"]
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("car", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(cores)
    assignment.max_iter, assignment.rgap_target = 20_000, 1e-6
    began = time.perf_counter()
    assignment.execute()
    seconds, method = time.perf_counter() - began, assignment.assignment
    flows = assignment.results()["PCE_tot"].reindex(ids).fillna(0.0).tolist()
    return {"seconds": seconds, "gap": float(method.rgap), "iterations": int(method.iter), "flows": flows}


print(json.dumps(min(map(assign, {1, os.cpu_count() or 1}), key=lambda run: run["seconds"])))

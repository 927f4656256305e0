"""Wall time and peak memory of every simulated scenario at its full size, on the embedded Ray."""

import sys
import tempfile

from peak_memory import measure

from netfilter.scenario.loading import built_in_scenarios

if __name__ == "__main__":
    simulated = set(built_in_scenarios()) - {"imu-attitude", "csi-subspace"}
    names = sorted(sorted(simulated), key=lambda name: name != "five-node")
    seconds = {}
    for name in names:
        command = [sys.executable, "-m", "netfilter", "run", name]
        with tempfile.TemporaryDirectory() as folder:
            seconds[name], resident, proportional = measure([*command, "--out", folder], quiet=True)
        ratio = seconds[name] / seconds["five-node"]
        memory = f"{proportional:.2f} GB proportional, {resident:.2f} GB resident"
        print(f"{name:<22} {seconds[name]:4.0f} s, {ratio:.2f} of five-node, {memory}")

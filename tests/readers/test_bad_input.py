"""Inputs that are absurdly large or damaged end in exit 2, and never in a crash or a stall."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from support import ROOT

SMALL = ("--engine", "local", "--runs", 1, "--steps", 2)


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space")
def test_damaged_files_give_a_result_or_a_refusal():
    done = subprocess.run(
        [sys.executable, ROOT / "tests" / "fuzzing.py", "15"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.split()[-2:]) == (0, ["0", "faults"]), (
        done.stdout + done.stderr
    )


@pytest.mark.parametrize("shape", [(10**5, 10**5), (9000, 9000), (10**12, 0)])
@pytest.mark.parametrize(
    ("name", "option"), [("adjacency", "--topology"), ("observations", "--data")]
)
def test_a_vast_array_is_refused_by_its_header(command, name, option, shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    with zipfile.ZipFile("vast.npz", "w") as archive:
        archive.writestr(f"{name}.npy", file.getvalue())
    status, _, err = command("run", "five-node", option, "vast.npz")
    assert (status, "vast.npz" in err, "particles" in err) == (2, True, False)


@pytest.mark.parametrize(
    "text",
    ["a=" + "[" * 3000 + "]" * 3000, "a" + ".a" * 3000 + "=1", "a=" + "{b=" * 99 + "1" + "}" * 99],
)
def test_deep_nesting_is_refused(command, tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    for arguments in (["deep.toml"], ["five-node", "--set", text]):
        status, _, err = command("run", *arguments)
        assert (status, "deep" in err) == (2, True)


@pytest.mark.parametrize(
    "change",
    [
        "algorithms.atc-gts.trigger=1e308",
        f"network.energy.overhead={10**20}",
        'algorithms.atc-gts={protocol="consensus", summary="vmf", rounds=1000000000}',
    ],
)
def test_an_absurd_number_is_refused_by_its_key(command, change):
    status, _, err = command("run", "five-node", "--set", change, *SMALL)
    assert (status, change.partition("=")[0] in err) == (2, True)


def test_a_recording_is_not_simulated_for_a_folder_that_cannot_hold_it(command):
    status, _, err = command("simulate", "five-node", "--out", "/proc/world.npz")
    assert (status, "/proc/world.npz: cannot be written" in err) == (2, True)

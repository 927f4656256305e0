"""Users' own code, against the built-in parts that it can imitate."""

import shutil

import numpy as np
import pytest
from support import assert_same_numbers, run, table

import netfilter

LINEAR = {"sensors.polynomial": [0, 1], "sensors.regressors": "identity"}


def adapt_then_combine(node, belief):
    inbox = yield node.send_measurement()
    own = node.summarize(node.update(belief, inbox))
    node.memory["steps"] = node.memory.get("steps", 0) + 1
    assert node.memory["steps"] == node.step
    return node.combine(own, (yield node.send(own)))


class Squares:
    def __init__(self, share=0.5):
        self.share = share

    def mean(self, states, node):
        return states + self.share * states**2


class WithJacobian(Squares):
    def jacobian(self, states, node):
        return (1 + 2 * self.share * states)[..., None, None] * np.eye(6).reshape(3, 2, 3, 2)


class WithDensity(Squares):
    def log_likelihood(self, readings, states, node):
        return -5 * np.sum((readings - self.mean(states, node)) ** 2, axis=(1, 2))

    def sample(self, states, node, rng):
        return self.mean(states, node) + rng.normal(0, 0.1**0.5, states.shape)


def test_a_protocol_that_imitates_atc_gives_its_numbers_with_loss_and_delay():
    options = {"only": "atc-vmf", "set": {"network.loss": 0.3, "network.delay": 1}}
    own = options | {"set": options["set"] | {"algorithms.atc-vmf.protocol": adapt_then_combine}}
    assert_same_numbers(run(**own), run(**options))


def test_adopting_its_own_summary_is_atc_with_no_neighbours():
    def refit(node, belief):
        return node.adopt(node.summarize(node.update(belief)))

    options = {"only": "atc-vmf", "topology": "line:1"}
    assert_same_numbers(run(set={"algorithms.atc-vmf.protocol": refit}, **options), run(**options))


@pytest.mark.parametrize("code", [Squares, WithJacobian(), WithDensity, Squares().mean])
def test_a_sensor_that_imitates_a_polynomial_filters_the_same(code, tmp_path):
    built_in = LINEAR | {"sensors.polynomial": [0, 1, 0.5], "sensors.snr_db": 10}
    netfilter.simulate("five-node", runs=4, steps=6, set=built_in, out=tmp_path / "all.npz")
    arrays = np.load(tmp_path / "all.npz")
    np.savez(tmp_path / "w.npz", observations=arrays["observations"], truth=arrays["truth"])
    options = {"data": tmp_path / "w.npz", "only": "centralized,centralized-guided"}
    expected = run(set=built_in, **options).dataset["estimate"]
    found = run(set={"sensors.code": code, "sensors.snr_db": 10}, **options).dataset["estimate"]
    np.testing.assert_allclose(found[0], expected[0], atol=1e-9)
    np.testing.assert_allclose(found[1], expected[1], atol=0.03 if code is WithDensity else 1e-4)


def test_the_guided_filter_follows_a_motion_that_it_knows_only_by_draws():
    def turning(states, rng, angle):
        turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        return turn @ states + rng.normal(0, 0.05, states.shape)

    changes = LINEAR | {"state.shape": [2, 1], "sensors.snr_db": 20, "motion.code": turning}
    changes |= {"motion.parameters.angle": 0.5}
    results = run(topology="line:1", only="centralized-guided", set=changes, runs=400, steps=20)
    step, noise = 0.05**2, 0.01  # the Kalman filter's steady state
    expected = (np.sqrt(step**2 + 4 * step * noise) - step) / 2
    assert table(results)["mean_error"].item() == pytest.approx(expected, rel=0.12)


BROKEN = """
import numpy as np
def sensor(states, node):
    return states[:, :, 0] / (1 if node < 2 else len([][0]))
def flat(states, node):
    return states.ravel()
def motion(states, rng):
    return states * np.nan
def talker(node, belief):
    while True:
        yield node.send(node.measurement)
def forgetful(node, belief):
    yield node.measurement
def late(node, belief):
    return node.update(belief) if node.step < 3 else node.missing
"""


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ("sensors.code=mine.py:sensor", 1, 'node 3, step 1|mine.py", line 4|len([][0])|IndexError'),
        ("sensors.code=mine.py:flat", 1, "for each state"),
        ("motion.code=mine.py:motion", 1, "step 1|returned NaN"),
        ("algorithms.isolated.protocol=mine.py:talker", 1, "more than 8 times"),
        ("algorithms.isolated.protocol=mine.py:forgetful", 1, "line 13|yield what node.send"),
        (
            "algorithms.isolated.protocol=mine.py:late",
            1,
            "isolated failed at node 1, step 3|line 15",
        ),
        ("sensors.code=mine.py:senser", 2, "Did you mean 'sensor'"),
        ("sensors.code=mien.py:sensor", 2, "no such file"),
        ("sensors.code=mine.py", 2, "FILE.py:NAME"),
        ("algorithms.isolated.summary=mine.py:flat", 2, "`fit` and `sample`"),
    ],
)
def test_a_fault_in_users_code_says_where(command, tmp_path, change, status, words):
    (tmp_path / "mine.py").write_text(BROKEN)
    ended, _, err = command(
        "run", "five-node", "--engine=local", "--runs=2", "--only=isolated", "--set", change
    )
    assert ended == status
    assert all(word in err for word in words.split("|")), err
    assert not list(tmp_path.glob("results/*"))


def test_opening_results_runs_no_code_and_resuming_refuses_changed_code(command, tmp_path):
    code = tmp_path / "mine.py"
    code.write_text("open('ran', 'w').close()\ndef sensor(states, node): return states\n")
    arguments = ("run", "five-node", "--engine=local", "--runs=2", "--steps=2", "--only=isolated")
    arguments += ("--set=sensors.code=mine.py:sensor", "--topology=line:1", "--out=out", "--resume")
    assert command(*arguments)[0] == 0
    (tmp_path / "ran").unlink()
    shutil.copytree("out", "copy")
    assert "<table" in netfilter.load("copy")._repr_html_()
    assert command("report", "copy")[0] == 0
    assert not (tmp_path / "ran").exists()
    code.write_text("def sensor(states, node): return 2 * states\n")
    assert "input files" in command(*arguments)[2]

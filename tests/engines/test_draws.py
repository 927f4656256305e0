"""Saved beliefs are those that the nodes are scored on."""

import numpy as np
import xarray as xr
from support import orthonormality_defect, run

SAVED = {"output.beliefs": {"runs": [4, 2], "steps": [3, 6], "count": 400}}
ONLY = "centralized,rndex-gts,atc-guided"


def test_draws_gather_around_each_estimate_and_change_no_other_number():
    outage = {"network.outages": [{"nodes": [2], "start": 3, "end": 3}]}
    dataset = run(only=ONLY, set=SAVED | outage).dataset
    plain = dataset.drop_vars(["seconds", "belief", "belief_run", "belief_step"])
    xr.testing.assert_equal(plain, run(only=ONLY, set=outage).dataset.drop_vars("seconds"))

    assert dataset["belief"].dims[:5] == ("algorithm", "belief_run", "belief_step", "node", "draw")
    estimates = dataset["estimate"].sel(run=dataset["belief_run"], step=dataset["belief_step"])
    is_dead = estimates.isnull().all(["row", "col"]).to_numpy()
    draws = dataset["belief"].to_numpy()
    assert (is_dead.sum(), np.isnan(draws[is_dead]).all()) == (6, True)
    assert orthonormality_defect(draws[~is_dead]) < 1e-9
    gaps = np.linalg.norm(draws.mean(axis=4) - estimates.to_numpy(), axis=(-2, -1))
    assert np.median(gaps[~is_dead]) < 0.05
    # Only the centre has a belief. The others have just the estimate that it sent them.
    assert (np.ptp(draws[0, 0, 1], axis=1).max(axis=(1, 2)) > 0).sum() == 1


def test_draws_do_not_depend_on_the_blocks_and_join_when_a_study_grows(tmp_path, no_charts):
    expected = run(only=ONLY, set=SAVED).dataset["belief"]
    xr.testing.assert_equal(
        run(only=ONLY, set=SAVED | {"block_runs": 1}).dataset["belief"], expected
    )
    assert "ends before run 4" in run(only=ONLY, set=SAVED, runs=3).dataset.attrs["notes"]
    for runs in (1, 3, 4):
        grown = run(only=ONLY, set=SAVED, runs=runs, out=tmp_path, extend=runs > 1)
    xr.testing.assert_equal(grown.dataset["belief"], expected)

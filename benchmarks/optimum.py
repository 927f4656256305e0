"""How far the guided filters are from the optimum.

The optimum is the centralized bootstrap filter with 20,000 particles, on the same data.
"""

import netfilter

OPTIMUM = {"algorithms.optimum": {"protocol": "centralized", "particles": 20_000}}
GUIDED = ["centralized-guided", "rndex-guided", "atc-guided"]


def mean_errors(scenario: str, **options: object) -> dict[str, float]:
    results = netfilter.run(scenario, engine="local", **options)
    bound = results.dataset["bound"].sel(step=slice(results.dataset.sizes["step"] // 2 + 1, None))
    errors = results.summary.set_index("algorithm")["mean_error"].to_dict()
    return errors | {"the Cramér-Rao bound": float(bound.mean())}


def show(title: str, errors: dict[str, float], optimum: float) -> None:
    print(f"{title}: the optimum is {optimum:.5f}")
    for name, error in errors.items():
        print(f"  {name:<24}{error:.5f}  {error / optimum - 1:+.1%}")


if __name__ == "__main__":
    best = mean_errors("five-node", set=OPTIMUM, only="optimum")["optimum"]
    for count in (200, 50):
        changes = {f"algorithms.{name}.particles": count for name in GUIDED}
        show(
            f"five-node, {count} particles",
            mean_errors("five-node", set=changes, only=GUIDED),
            best,
        )
    show("bandwidth, which has the same data", mean_errors("bandwidth"), best)
    errors = mean_errors("fisher-bingham", set=OPTIMUM, only="optimum,guided")
    show("fisher-bingham", errors, errors.pop("optimum"))

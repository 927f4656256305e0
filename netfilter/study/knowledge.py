"""What each algorithm's nodes know without paying for it, so that a comparison can allow for it."""

from netfilter.network.ledger import Accounts
from netfilter.network.messages import Kind
from netfilter.protocols.algorithm import Algorithm

_OF_WEIGHTS = {"uniform": [], "metropolis": ["its neighbours' degrees"]}


def free_knowledge(algorithm: Algorithm, accounts: Accounts, has_regressors: bool) -> list[str]:
    """List what its nodes know beyond what those of every algorithm do."""
    facts, rule = algorithm.protocol.knows, algorithm.weights.rule
    facts = facts + (_OF_WEIGHTS[rule] if isinstance(rule, str) else ["its row of the weights"])
    if accounts.links[:, Kind.MEASUREMENT].any():
        are_free = has_regressors and not any(algorithm.regressor_cost)
        facts += ["other sensors' regressors"] * are_free + ["other sensors' models and noise"]
    return facts

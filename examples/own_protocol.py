"""A protocol of your own, which speaks less often and in fewer bits than ATC."""

import netfilter


def frugal(node, belief, period=2):
    """Share measurements in every step, and summaries only in every `period`-th."""
    heard = yield node.send_measurement()
    posterior = node.update(belief, heard)
    if node.step % period:
        return posterior
    own = node.summarize(posterior)
    theirs = yield node.send_summary(own)
    return node.combine(own, theirs)


if __name__ == "__main__":
    atc = {"protocol": "atc", "filter": "guided", "summary": "tangent-gaussian"}
    mine = {"protocol": frugal, "parameters": {"period": 3}, "rounds": 2}
    algorithms = {"atc": atc, "frugal": atc | mine | {"summary_bits": 10, "measurement_bits": 8}}
    results = netfilter.run(
        "five-node", runs=20, steps=30, set={"algorithms": algorithms}, engine="local"
    )
    print(results.summary[["algorithm", "median_error", "bytes_per_node_step"]])

"""The actor: a process that is lent to one group after another."""

import linecache
import marshal
import os
import pickle
from typing import TYPE_CHECKING, Any

from netfilter.engines.deployment import Deployment, Resumption, Snapshot, StepInput, StepOutput

if TYPE_CHECKING:  # the driver needs this class too, but none of the filters
    from netfilter.engines.partition import Bundle, Mail, Partition


class Worker:
    _partition: "Partition"
    _plan: tuple[Deployment, list[int]]
    _plan_reference: Any = None

    def process(self) -> int:
        return os.getpid()

    def join(
        self, plan_reference: list[Any], index: int, listeners: list[int], resumption: Resumption
    ) -> None:
        """Join a group. The deployment and the placement referred to are fetched only if new.

        They come as plain bytes, because Ray would hand over read-only arrays, for which every
        kernel would be compiled anew.
        """
        import ray

        from netfilter.engines.partition import Partition

        if plan_reference != self._plan_reference:
            self._plan, self._plan_reference = (
                pickle.loads(ray.get(plan_reference[0])),
                plan_reference,
            )
            for path, text in self._plan[0].sources.values():  # for the user's tracebacks
                linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        vars(self).pop("_partition", None)  # two blocks' particles need not be held at once
        self._partition = Partition(*self._plan, index, resumption)
        self._listeners, self._calls = listeners, 0

    def begin_step(self, step_input: StepInput, regressors: Any) -> Any:
        return self._as_bytes(
            self._partition.begin_step(step_input._replace(regressors=regressors))
        )

    def deliver(self, *bundles: bytes) -> Any:
        return self._as_bytes(self._partition.deliver(*map(_from_bytes, bundles)))

    def finish_step(self, *bundles: bytes) -> StepOutput:
        """Ray goes on after a call that fails or loses its arguments, and none may await that."""
        calls, self._calls = self._calls, 0
        if calls != max(self._plan[0].rounds, 1):
            raise RuntimeError("an earlier round of this step did not end")
        return self._partition.finish_step(*map(_from_bytes, bundles))

    def snapshot(self, is_last: bool) -> Snapshot:
        return self._partition.snapshot(is_last)

    def _as_bytes(self, mail: "Mail") -> Any:
        """Make one result for each listener, so none fetches another's. Ray is quick with bytes."""
        bundles = [
            marshal.dumps(
                [(number, packet.as_plain()) for number, packet in mail.get(partition, ())]
            )
            for partition in self._listeners
        ]
        self._calls += 1
        return bundles if len(bundles) > 1 else b"".join(bundles)


def _from_bytes(bundle: bytes) -> "Bundle":
    from netfilter.network.wire import Packet

    return [(number, Packet.from_plain(*plain)) for number, plain in marshal.loads(bundle)]

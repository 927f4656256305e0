"""The actor: a process that is lent to one crew after another."""

import linecache
import os
import pickle
from typing import Any

from netfilter.engines.deployment import Deployment, Readout, Resumption, Snapshot, Stimulus
from netfilter.engines.host import Host, Mail


class Worker:
    _host: Host
    _plan: tuple[Deployment, list[int]]
    _parcel: Any = None

    def process(self) -> int:
        return os.getpid()

    def join(self, parcel: list[Any], index: int, resumption: Resumption) -> None:
        """The parcel refers to a deployment and a placement, which are fetched only if new.

        They come as plain bytes, because Ray would hand over read-only arrays, for which every
        kernel would be compiled anew.
        """
        import ray

        if parcel != self._parcel:
            self._plan, self._parcel = pickle.loads(ray.get(parcel[0])), parcel
            for path, text in self._plan[0].sources.values():  # for the user's tracebacks
                linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
        vars(self).pop("_host", None)  # two blocks' particles need not be held at once
        self._host = Host(*self._plan, index, resumption)

    def begin_step(self, stimulus: Stimulus, regressors: Any) -> Mail:
        return self._host.begin_step(stimulus._replace(regressors=regressors))

    def deliver(self, *mails: Mail) -> Mail:
        return self._host.deliver(*mails)

    def finish_step(self, *mails: Mail) -> Readout:
        return self._host.finish_step(*mails)

    def snapshot(self, is_last: bool) -> Snapshot:
        return self._host.snapshot(is_last)

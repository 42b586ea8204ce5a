"""The one thread that talks to a device. It pools the requests of all others, so that lanes fill across parts."""

import threading
from collections.abc import Callable, Hashable

from jaxweb.engines.devices import Device, on_device
from jaxweb.engines.gpu.pool import SECONDS_TO_GATHER, Pool
from jaxweb.engines.gpu.request import Request


class Scheduler:
    """Its thread lasts, and its pools hold memory, only while there are requests."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._changed = threading.Condition()
        self._arrived: list[tuple[Request, Hashable, Callable[[], Pool]]] = []
        self._is_serving = False

    def submit(self, request: Request, key: Hashable, new_pool: Callable[[], Pool]) -> None:
        """Requests with the same key share a pool."""
        with self._changed:
            self._arrived.append((request, key, new_pool))
            self._changed.notify()
            if not self._is_serving:
                self._is_serving = True
                threading.Thread(target=self._serve, name="jaxweb-device").start()

    def _serve(self) -> None:
        pools: dict[Hashable, Pool] = {}
        was_busy = True
        with on_device(self._device):
            while self._take_arrivals(pools, wait=not was_busy):
                was_busy = False
                for key, pool in list(pools.items()):
                    try:
                        was_busy |= pool.take_turn()
                    except BaseException as error:
                        pool.fail(error)
                    if not pool.requests:
                        del pools[key]

    def _take_arrivals(self, pools: dict[Hashable, Pool], wait: bool) -> bool:
        """False if nothing is left to do."""
        with self._changed:
            if wait and pools and not self._arrived:
                self._changed.wait(SECONDS_TO_GATHER)
            for request, key, new_pool in self._arrived:
                if key not in pools:
                    pools[key] = new_pool()
                pools[key].add(request)
            self._arrived.clear()
            self._is_serving = bool(pools)
            return self._is_serving

"""One worker, as `stormswitch worker` and `stormswitch serve` start it. Its settings are in the environment."""

import logging
import os
import signal
import sys
import threading
import time

from app.logs import configure_logging
from app.settings import ENV_PREFIX, Settings
from app.store.database import Database
from worker.attempt import solve_threads
from worker.consumer import start_consumer
from worker.launcher import end_fork_server, start_fork_server
from worker.slots import Slots
from worker.sweep import Sweeper

_log = logging.getLogger("worker")
_HANDOVER_S = 5.0
_WARM_UP_S = 10.0


def _stop_at_end_of_stdin(stopping: threading.Event) -> None:
    sys.stdin.buffer.read()
    stopping.set()


def main() -> None:
    settings = Settings()
    configure_logging(settings.log_level)

    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, since the signal may arrive while this one holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    if "--until-stdin-closes" in sys.argv:  # It then ends with its parent, however that ends.
        threading.Thread(target=_stop_at_end_of_stdin, args=(stopping,), daemon=True).start()

    # Solves inherit the environment. They get no secret, and no pool of threads that a fork would lose.
    for name in [name for name in os.environ if name.upper().startswith(ENV_PREFIX)]:
        del os.environ[name]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    loaded, until_s = start_fork_server(), time.monotonic() + _WARM_UP_S
    while not (loaded.done() or time.monotonic() > until_s or stopping.wait(0.02)):
        pass  # A job taken any sooner would only load the solvers a second time.
    database = Database(settings.database)
    slots = Slots(database, settings, stopping)
    sweeper = Sweeper(database, settings)
    start_consumer(settings, slots.solve_queued, stopping)
    _log.info("Worker started", extra={"slots": settings.concurrency, "solve_threads": solve_threads(settings)})
    while not stopping.is_set():
        sweeper.sweep(slots.claims)
        stopping.wait(settings.sweep_s)

    slots.wait_until_idle(_HANDOVER_S)
    sweeper.check_out()
    end_fork_server()
    _log.info("Worker stopped")


if __name__ == "__main__":
    code = 0
    try:
        main()
    except Exception:
        _log.exception("The worker broke")
        code = 1
    # Celery's threads must not keep alive a worker that no longer renews its leases. They hold nothing but messages.
    os._exit(code)

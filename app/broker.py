"""The Celery broker, which wakes workers. It holds no state: what to solve next is always read from the database.

A message says only that there is work. So one that is lost, or delivered twice, does no harm, and a single scenario
goes ahead of a study's backlog even on a broker that has no priorities.
"""

import logging
import threading
from queue import SimpleQueue

from celery import Celery
from kombu.transport import sqlalchemy

from app.logs import first_line
from app.settings import Settings

TASK_NAME = "stormswitch.solve_queued"
QUEUE_NAME = "stormswitch"

_log = logging.getLogger(__name__)
# Acknowledgements stay in the worker. One that Redis missed would keep its slot from ever taking another message.
_REDIS_OPTIONS = {"ack_emulation": False, "socket_connect_timeout": 2, "socket_timeout": 5, "socket_keepalive": True}
# One message keeps one worker slot busy until the queue is empty, and the sweep wakes any slot that is left idle.
_MOST_MESSAGES_AT_ONCE = 16


class SqliteTransport(sqlalchemy.Transport):
    polling_interval = 0.05  # As a transport option it would be passed on to SQLAlchemy, which refuses it.


def create_celery(settings: Settings) -> Celery:
    celery = Celery("stormswitch", set_as_current=False, fixups=[])
    celery.conf.update(
        # These two, unlike broker_url, are not overridden by another application's CELERY_BROKER_URL.
        broker_read_url=settings.broker,
        broker_write_url=settings.broker,
        broker_transport=f"{__name__}:SqliteTransport" if settings.embedded else None,
        broker_transport_options={} if settings.embedded else _REDIS_OPTIONS,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,
        task_default_queue=QUEUE_NAME,
        task_acks_late=True,
        task_ignore_result=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return celery


class Broker:
    """Publishes from a thread of its own, so that a broker that is down delays no one."""

    def __init__(self, settings: Settings) -> None:
        self._celery = create_celery(settings)
        self._requests: SimpleQueue[int] = SimpleQueue()
        threading.Thread(target=self._publish_forever, name="publisher", daemon=True).start()

    def wake_workers(self, count: int = 1) -> None:
        self._requests.put(count)

    def check(self) -> None:
        """Raises unless the broker answers."""
        with self._celery.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            connection.default_channel.queue_declare(QUEUE_NAME)

    def _publish_forever(self) -> None:
        while True:
            count = self._requests.get()
            while not self._requests.empty():
                count += self._requests.get()
            try:
                self._publish(min(count, _MOST_MESSAGES_AT_ONCE))
            except Exception as error:  # each transport has its own kinds
                _log.warning("The broker is unavailable; queued work waits for it", extra={"cause": first_line(error)})

    def _publish(self, count: int) -> None:
        with self._celery.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            for _ in range(count):
                self._celery.send_task(TASK_NAME, connection=connection, retry=False, ignore_result=True)

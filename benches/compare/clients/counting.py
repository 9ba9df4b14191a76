"""Counts through the proxy, with no retries, until the key `stop` exists. See ../proxy/libraries.rs.

Usage: counting.py redis-py|RQ|Celery PORT
"""

import multiprocessing
import sys
import time
from collections import Counter
from collections.abc import Callable

import redis
import rq
from celery import Celery  # type: ignore[import-untyped]
from redis.backoff import NoBackoff
from redis.retry import Retry

LIBRARY, PORT = sys.argv[1], int(sys.argv[2])
client = redis.Redis(port=PORT, retry=Retry(NoBackoff(), 0))


def count_directly() -> int:
    script = client.register_script("return redis.call('INCR', KEYS[1])")
    count = 0
    while not client.exists("stop"):
        transaction = client.pipeline()
        transaction.incr(LIBRARY)
        transaction.incr(LIBRARY)
        seen = [client.incr(LIBRARY), script([LIBRARY]), *transaction.execute()]
        assert seen == list(range(count + 1, count + 5)), f"{seen} after {count}"
        count += 4
    return count


def job(number: int) -> None:
    client.rpush(LIBRARY, number)


def count_jobs(work: Callable[[], object], enqueue: Callable[[int], object]) -> int:
    worker = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    worker.start()
    count = 0
    while not client.exists("stop"):
        if client.llen(LIBRARY) + 20 < count:
            time.sleep(0.005)
        else:
            enqueue(count)
            count += 1
    deadline = time.monotonic() + 20
    while client.llen(LIBRARY) < count and time.monotonic() < deadline:
        time.sleep(0.05)
    assert worker.is_alive(), "the worker has ended"
    worker.kill()
    runs = Counter(int(number) for number in client.lrange(LIBRARY, 0, -1))
    assert runs == Counter(range(count)), f"of {count} jobs, {len(runs)} ran, {runs.total()} times in all"
    return count


def count_rq_jobs() -> int:
    queue = rq.Queue(connection=client)
    return count_jobs(
        lambda: rq.Worker([queue], connection=client).work(logging_level="WARNING"),
        lambda number: queue.enqueue(f"{__name__}.job", number),
    )


def count_celery_jobs() -> int:
    address = f"redis://127.0.0.1:{PORT}/1"
    app = Celery(broker=address, backend=address, broker_connection_retry=False, task_publish_retry=False)
    task = app.task(job)
    return count_jobs(lambda: app.worker_main(["--quiet", "worker", "--pool=solo", "--loglevel=ERROR"]), task.delay)


if __name__ == "__main__":
    print({"redis-py": count_directly, "RQ": count_rq_jobs, "Celery": count_celery_jobs}[LIBRARY]())

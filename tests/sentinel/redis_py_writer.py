"""Increments `counter` on the master that the sentinels name, until killed.

Usage: redis_py_writer.py GROUP PROTOCOL SENTINEL_PORT...
"""

import contextlib
import sys
import time

from redis.exceptions import ConnectionError as LostConnection
from redis.sentinel import Sentinel


def main(group: str, protocol: int, ports: list[int]) -> None:
    sentinels = Sentinel(
        [("127.0.0.1", port) for port in ports], sentinel_kwargs={"protocol": protocol}, protocol=protocol
    )
    master = sentinels.master_for(group)
    while True:
        with contextlib.suppress(LostConnection):
            master.incr("counter")
        time.sleep(0.02)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), [int(port) for port in sys.argv[3:]])

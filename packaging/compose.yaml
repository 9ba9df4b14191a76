# A managed group of three servers, three sentinels, and a proxy that leads to the master. See docs/containers.md.
# It needs the image of Containerfile.overlay, and REDIS_PASSWORD in the environment or in .env.

name: redis

x-common: &common
  image: redis-with-sentinel
  user: redis
  working_dir: /data
  restart: unless-stopped

x-ours: &ours
  <<: *common
  secrets: [password]
  environment:
    REDISCLI_AUTH_FILE: /run/secrets/password

x-server: &server
  <<: *common
  environment:
    REDISCLI_AUTH: ${REDIS_PASSWORD:?choose a password}
  # It starts parked: only an election makes it a master, or gives it one. The service's `command` is its name.
  entrypoint: [redis-server, /etc/redis/redis.conf, --replicaof, 127.0.0.1, "0", --replica-announce-ip]
  configs:
    - { source: server, target: /etc/redis/redis.conf }
  healthcheck:
    test: [CMD, redis-cli, -e, dbsize]
    interval: 5s
    start_period: 1m
  stop_grace_period: 1m

x-sentinel: &sentinel
  <<: *ours
  entrypoint: [redis-sentinel, /etc/redis/sentinel.conf, --sentinel, announce-ip]
  configs:
    - { source: sentinel, target: /etc/redis/sentinel.conf }

services:
  redis-0: { <<: *server, command: [redis-0], volumes: ["redis-0:/data"] }
  redis-1: { <<: *server, command: [redis-1], volumes: ["redis-1:/data"] }
  redis-2: { <<: *server, command: [redis-2], volumes: ["redis-2:/data"] }
  sentinel-0: { <<: *sentinel, command: [sentinel-0], volumes: ["sentinel-0:/data"] }
  sentinel-1: { <<: *sentinel, command: [sentinel-1], volumes: ["sentinel-1:/data"] }
  sentinel-2: { <<: *sentinel, command: [sentinel-2], volumes: ["sentinel-2:/data"] }
  # For clients that do not ask sentinels, or cannot resolve the names above.
  proxy:
    <<: *ours
    entrypoint: [redis-sentinel, proxy]
    command:
      - mymaster
      - --listen=0.0.0.0:6379
      - --sentinels=sentinel-0:26379,sentinel-1:26379,sentinel-2:26379
    ports: ["127.0.0.1:6379:6379"]
    # It drains for up to 15 s.
    stop_grace_period: 20s

secrets:
  password:
    environment: REDIS_PASSWORD

configs:
  server:
    content: |
      requirepass "${REDIS_PASSWORD}"
      masterauth "${REDIS_PASSWORD}"
      # A master that is left alone takes no writes that a failover would lose.
      min-replicas-to-write 1
      # A server that is parked or not in sync refuses reads, which the health check relies on.
      replica-serve-stale-data no
      repl-diskless-sync-delay 0
  sentinel:
    content: |
      requirepass-file /run/secrets/password
      sentinel state-config-file state.conf
      sentinel history-file history.jsonl
      sentinel resolve-hostnames yes
      sentinel announce-hostnames yes
      sentinel monitor mymaster redis-0 6379 2
      sentinel known-replica mymaster redis-1 6379
      sentinel known-replica mymaster redis-2 6379
      sentinel managed mymaster yes
      sentinel auth-pass-file mymaster /run/secrets/password
      sentinel down-after-milliseconds mymaster 5000
      sentinel seed mymaster sentinel-0 26379
      sentinel seed mymaster sentinel-1 26379
      sentinel seed mymaster sentinel-2 26379

volumes:
  redis-0:
  redis-1:
  redis-2:
  sentinel-0:
  sentinel-1:
  sentinel-2:

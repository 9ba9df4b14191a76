# Built from packaging/Containerfile.overlay, on Redis 7.0 or later or on Valkey. Required.
image: ""
imagePullSecrets: []

# A Secret with the key `password`, for the servers and the sentinels. Required.
passwordSecret: ""

tls:
  # A Secret with tls.crt, tls.key and ca.crt, as cert-manager makes it. With one, only the HTTP port is plain text.
  # The certificate has to be good for both servers and clients.
  secret: ""
  # Whether clients need a certificate too.
  authClients: false

# The group's name for Sentinel clients.
group: mymaster
# Each has a server and a sentinel. To change this later, follow "Running one" in docs/managed.md.
members: 3
downAfterMilliseconds: 5000
# Above 0, a write that WAIT has confirmed on so many replicas survives every failover. The servers then sync every write
# to disk, and a failover waits while more than so many members are away.
waitReplicas: 0

# No two members share a value of this label.
topologyKey: kubernetes.io/hostname
nodeSelector: {}
tolerations: []
storageClassName: ""

server:
  # More lines for redis.conf.
  config: ""
  storage: 8Gi
  resources: {}

sentinel:
  # More lines for sentinel.conf.
  config: ""
  storage: 1Gi
  resources: {}

proxy:
  # 0 leaves the proxy out.
  replicas: 2
  resources: {}

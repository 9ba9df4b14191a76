# A managed group of three pods, each with a server and a sentinel, and a proxy in front. See docs/containers.md.
# It needs the image of Containerfile.overlay, and a Secret named `redis` with the key `password`.

apiVersion: v1
kind: ConfigMap
metadata:
  name: redis
data:
  redis.conf: |
    # A master that is left alone takes no writes that a failover would lose.
    min-replicas-to-write 1
    # A server that is parked or not in sync refuses reads, which the readiness probe relies on.
    replica-serve-stale-data no
    repl-diskless-sync-delay 0
  sentinel.conf: |
    requirepass-file /run/secrets/redis/password
    sentinel state-config-file state.conf
    sentinel history-file history.jsonl
    sentinel resolve-hostnames yes
    sentinel announce-hostnames yes
    sentinel monitor mymaster redis-0.redis 6379 2
    sentinel known-replica mymaster redis-1.redis 6379
    sentinel known-replica mymaster redis-2.redis 6379
    sentinel managed mymaster yes
    sentinel auth-pass-file mymaster /run/secrets/redis/password
    sentinel down-after-milliseconds mymaster 5000
    sentinel seed mymaster redis-0.redis 26379
    sentinel seed mymaster redis-1.redis 26379
    sentinel seed mymaster redis-2.redis 26379
    http-listen 0.0.0.0:9355
---
# Gives each pod a name that outlasts its address.
apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  clusterIP: None
  # No pod is ready before an election, so the sentinels have to reach pods that are not.
  publishNotReadyAddresses: true
  selector: { app: redis }
  ports:
    - { name: redis, port: 6379 }
    - { name: sentinel, port: 26379 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  replicas: 3
  # The first election waits for every pod.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: redis }
  template:
    metadata:
      labels: { app: redis }
    spec:
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 999, runAsGroup: 999, fsGroup: 999 }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app: redis }
      initContainers:
        # A sidecar: it starts before the server, and is stopped after the server and its hook.
        - name: sentinel
          restartPolicy: Always
          image: redis-with-sentinel
          workingDir: /data
          command:
            - redis-sentinel
            - /etc/redis/sentinel.conf
            - --sentinel announce-ip $(POD).redis
          env:
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - { name: REDISCLI_AUTH_FILE, value: /run/secrets/redis/password }
          livenessProbe:
            httpGet: { path: /healthz, port: 9355 }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: 9355 }
            timeoutSeconds: 5
          volumeMounts:
            - { name: config, mountPath: /etc/redis }
            - { name: secret, mountPath: /run/secrets/redis, readOnly: true }
            - { name: sentinel, mountPath: /data }
      containers:
        # No liveness probe: waiting for an election and loading data both take as long as they take.
        - name: server
          image: redis-with-sentinel
          workingDir: /data
          command:
            - redis-server
            - /etc/redis/redis.conf
            # Parked: only an election makes it a master, or gives it one.
            - --replicaof
            - 127.0.0.1
            - "0"
            - --replica-announce-ip
            - $(POD).redis
            - --requirepass
            - $(REDISCLI_AUTH)
            - --masterauth
            - $(REDISCLI_AUTH)
          env:
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            # Redis reads no password from a file.
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: { name: redis, key: password }
          readinessProbe:
            exec:
              command: [redis-cli, -e, dbsize]
            # Time for the other sentinels to find a new pod, through a DNS cache of 30 s. Evictions would ignore
            # minReadySeconds, and before Kubernetes 1.34 so would the rollouts of a Parallel StatefulSet.
            initialDelaySeconds: 45
            timeoutSeconds: 5
          lifecycle:
            preStop:
              exec:
                command: [sh, -c, 'redis-sentinel failover mymaster --if-master "$POD.redis:6379" --timeout 20']
          volumeMounts:
            - { name: config, mountPath: /etc/redis }
            - { name: data, mountPath: /data }
      volumes:
        - name: config
          configMap: { name: redis }
        - name: secret
          secret: { secretName: redis }
  volumeClaimTemplates:
    - metadata: { name: sentinel }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 8Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redis
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: redis }
---
# The rest is for clients that do not ask sentinels: redis-master:6379 always leads to the master.
apiVersion: v1
kind: Service
metadata:
  name: redis-master
spec:
  selector: { app: redis-proxy }
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: redis-proxy
spec:
  replicas: 2
  selector:
    matchLabels: { app: redis-proxy }
  template:
    metadata:
      labels: { app: redis-proxy }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 999, runAsGroup: 999 }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: { app: redis-proxy }
      containers:
        - name: proxy
          image: redis-with-sentinel
          command:
            - redis-sentinel
            - proxy
            - mymaster
            - --listen=0.0.0.0:6379
            - --http-listen=0.0.0.0:9355
            - --sentinels=redis-0.redis:26379,redis-1.redis:26379,redis-2.redis:26379
          env:
            - { name: REDISCLI_AUTH_FILE, value: /run/secrets/redis/password }
          livenessProbe:
            httpGet: { path: /healthz, port: 9355 }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: 9355 }
            timeoutSeconds: 5
          # SIGTERM closes the port, so it waits until every node has taken the pod out of the Service.
          # Our bare image has no `sleep`. With that, write `sleep: { seconds: 5 }`, which needs Kubernetes 1.30.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          volumeMounts:
            - { name: secret, mountPath: /run/secrets/redis, readOnly: true }
      volumes:
        - name: secret
          secret: { secretName: redis }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redis-proxy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: redis-proxy }

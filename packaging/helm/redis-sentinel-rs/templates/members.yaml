{{- $labels := dict "app.kubernetes.io/instance" .Release.Name "app.kubernetes.io/component" "member" | toJson }}
{{- $domain := include "redis.domain" . }}
# Gives each pod a name that outlasts its address.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
spec:
  clusterIP: None
  # No pod is ready before an election, so the sentinels have to reach pods that are not.
  publishNotReadyAddresses: true
  selector: {{ $labels }}
  ports:
    - { name: redis, port: 6379 }
    - { name: sentinel, port: 26379 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
spec:
  serviceName: {{ .Release.Name }}
  replicas: {{ .Values.members }}
  # The first election waits for every pod.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{ $labels }}
  template:
    metadata:
      labels: {{ $labels }}
      annotations:
        checksum/config: {{ include (print .Template.BasePath "/config.yaml") . | sha256sum }}
    spec:
      {{- include "redis.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: 60
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: {{ quote .Values.topologyKey }}
              labelSelector:
                matchLabels: {{ $labels }}
      initContainers:
        # A sidecar: it starts before the server, and is stopped after the server and its hook.
        - name: sentinel
          restartPolicy: Always
          {{- include "redis.container" . | nindent 10 }}
          workingDir: /data
          command:
            - redis-sentinel
            - /etc/redis/sentinel.conf
            - --sentinel announce-ip $(POD).{{ $domain }}
          {{- include "redis.httpProbes" . | nindent 10 }}
          resources: {{ toJson .Values.sentinel.resources }}
          volumeMounts:
            - { name: config, mountPath: /etc/redis }
            - { name: sentinel, mountPath: /data }
            {{- include "redis.secretMounts" . | nindent 12 }}
      containers:
        # No liveness probe: waiting for an election and loading data both take as long as they take.
        - name: server
          {{- include "redis.container" . | nindent 10 }}
          workingDir: /data
          command:
            - sh
            - /etc/redis/start-server
            - /etc/redis/redis.conf
            # Parked: only an election makes it a master, or gives it one.
            - --replicaof
            - 127.0.0.1
            - "0"
            - --replica-announce-ip
            - $(POD).{{ $domain }}
          readinessProbe:
            exec:
              command:
                - sh
                - -c
                - REDISCLI_AUTH=$(head -n 1 "$REDISCLI_AUTH_FILE" | tr -d '\r') redis-cli{{ include "redis.tlsFlags" . }} -e dbsize
            # Time for the other sentinels to find a new pod, through a DNS cache of 30 s.
            initialDelaySeconds: 45
            timeoutSeconds: 5
          lifecycle:
            preStop:
              exec:
                command:
                  - sh
                  - -c
                  - redis-sentinel failover {{ .Values.group }} --if-master "$POD.{{ $domain }}:6379" --timeout 20{{ include "redis.tlsFlags" . }}
          resources: {{ toJson .Values.server.resources }}
          volumeMounts:
            - { name: config, mountPath: /etc/redis }
            - { name: data, mountPath: /data }
            {{- include "redis.secretMounts" . | nindent 12 }}
      volumes:
        - name: config
          configMap: { name: {{ .Release.Name }} }
        {{- include "redis.secretVolumes" . | nindent 8 }}
  volumeClaimTemplates:
    {{- range $name, $size := dict "sentinel" .Values.sentinel.storage "data" .Values.server.storage }}
    - metadata: { name: {{ $name }} }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $.Values.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ quote $size }} }
    {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ $labels }}

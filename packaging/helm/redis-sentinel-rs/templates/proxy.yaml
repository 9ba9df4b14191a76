{{- if .Values.proxy.replicas }}
{{- $labels := dict "app.kubernetes.io/instance" .Release.Name "app.kubernetes.io/component" "proxy" | toJson }}
# Always leads to the master.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-master
spec:
  selector: {{ $labels }}
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-proxy
spec:
  replicas: {{ .Values.proxy.replicas }}
  selector:
    matchLabels: {{ $labels }}
  template:
    metadata:
      labels: {{ $labels }}
    spec:
      {{- include "redis.pod" . | nindent 6 }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: {{ quote .Values.topologyKey }}
                labelSelector:
                  matchLabels: {{ $labels }}
      containers:
        - name: proxy
          {{- include "redis.container" . | nindent 10 }}
          command:
            - redis-sentinel
            - proxy
            - {{ quote .Values.group }}
            - --listen=0.0.0.0:6379
            - --http-listen=0.0.0.0:9355
            - --sentinels={{ include "redis.hosts" . | replace " " ":26379," }}:26379
            {{- if .Values.tls.secret }}
            {{- include "redis.tlsFlags" . | trim | splitList " " | toYaml | nindent 12 }}
            # It ends TLS, so that it can move connections.
            - --tls-cert-file=/run/secrets/tls/tls.crt
            - --tls-key-file=/run/secrets/tls/tls.key
            - --tls-ca-cert-file=/run/secrets/tls/ca.crt
            - --tls-auth-clients={{ ternary "yes" "no" .Values.tls.authClients }}
            - --tls-servers
            {{- end }}
          {{- include "redis.httpProbes" . | nindent 10 }}
          # SIGTERM closes the port, so it waits until every node has taken the pod out of the Service.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          resources: {{ toJson .Values.proxy.resources }}
          volumeMounts:
            {{- include "redis.secretMounts" . | nindent 12 }}
      volumes:
        {{- include "redis.secretVolumes" . | nindent 8 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .Release.Name }}-proxy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ $labels }}
{{- end }}

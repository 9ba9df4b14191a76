{{- $hosts := include "redis.hosts" . | splitList " " }}
{{- $group := .Values.group }}
{{- if ge (int .Values.waitReplicas) (int .Values.members) }}
{{- fail "waitReplicas must be below members" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}
data:
  redis.conf: |
    # A master that is left alone takes no writes that a failover would lose.
    min-replicas-to-write 1
    # A server that is parked or not in sync refuses reads, which the readiness probe relies on.
    replica-serve-stale-data no
    repl-diskless-sync-delay 0
    {{- if .Values.waitReplicas }}
    appendonly yes
    appendfsync always
    {{- end }}
    {{- if .Values.tls.secret }}
    tls-port 6379
    {{- include "redis.tlsDirectives" . | nindent 4 }}
    {{- end }}
    {{- .Values.server.config | nindent 4 }}
  start-server: |
    # Redis reads no password from a file. It gets this one on standard input, so that it shows in no argument.
    password=$(head -n 1 "$REDISCLI_AUTH_FILE" | tr -d '\r\n' | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
    exec redis-server "$@" - <<END
    requirepass "${password:?the password file is missing or empty}"
    masterauth "$password"
    END
  sentinel.conf: |
    requirepass-file /run/secrets/redis/password
    sentinel state-config-file state.conf
    sentinel history-file history.jsonl
    sentinel resolve-hostnames yes
    sentinel announce-hostnames yes
    sentinel monitor {{ $group }} {{ first $hosts }} 6379 {{ div .Values.members 2 | add1 }}
    {{- range rest $hosts }}
    sentinel known-replica {{ $group }} {{ . }} 6379
    {{- end }}
    {{- range $hosts }}
    sentinel seed {{ $group }} {{ . }} 26379
    {{- end }}
    sentinel managed {{ $group }} yes
    sentinel wait-replicas {{ $group }} {{ int .Values.waitReplicas }}
    sentinel auth-pass-file {{ $group }} /run/secrets/redis/password
    sentinel down-after-milliseconds {{ $group }} {{ int .Values.downAfterMilliseconds }}
    http-listen 0.0.0.0:9355
    {{- if .Values.tls.secret }}
    tls-port 26379
    {{- include "redis.tlsDirectives" . | nindent 4 }}
    {{- end }}
    {{- .Values.sentinel.config | nindent 4 }}

{{/* What follows a pod's name in its lasting host name. */}}
{{- define "redis.domain" -}}
{{ .Release.Name }}.{{ .Release.Namespace }}.svc
{{- end }}

{{/* The members' host names, with spaces between them. */}}
{{- define "redis.hosts" -}}
{{- range $ordinal := until (int .Values.members) }}
{{- if $ordinal }} {{ end }}{{ $.Release.Name }}-{{ $ordinal }}.{{ include "redis.domain" $ }}
{{- end }}
{{- end }}

{{/* For redis-cli and for our commands. */}}
{{- define "redis.tlsFlags" -}}
{{- if .Values.tls.secret }} --tls --cacert /run/secrets/tls/ca.crt --cert /run/secrets/tls/tls.crt --key /run/secrets/tls/tls.key
{{- end }}
{{- end }}

{{- define "redis.tlsDirectives" -}}
port 0
tls-replication yes
tls-auth-clients {{ ternary "yes" "no" .Values.tls.authClients }}
tls-cert-file /run/secrets/tls/tls.crt
tls-key-file /run/secrets/tls/tls.key
tls-ca-cert-file /run/secrets/tls/ca.crt
{{- end }}

{{- define "redis.pod" -}}
automountServiceAccountToken: false
securityContext:
  runAsNonRoot: true
  runAsUser: 999
  runAsGroup: 999
  fsGroup: 999
  seccompProfile: { type: RuntimeDefault }
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
{{- end }}

{{- define "redis.container" -}}
image: {{ required "Set image to one built from packaging/Containerfile.overlay" .Values.image | quote }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
env:
  - name: POD
    valueFrom:
      fieldRef: { fieldPath: metadata.name }
  - { name: REDISCLI_AUTH_FILE, value: /run/secrets/redis/password }
{{- end }}

{{- define "redis.httpProbes" -}}
ports:
  - { name: metrics, containerPort: 9355 }
livenessProbe:
  httpGet: { path: /healthz, port: 9355 }
  timeoutSeconds: 5
readinessProbe:
  httpGet: { path: /readyz, port: 9355 }
  timeoutSeconds: 5
{{- end }}

{{- define "redis.secretMounts" -}}
- { name: secret, mountPath: /run/secrets/redis, readOnly: true }
{{- if .Values.tls.secret }}
- { name: tls, mountPath: /run/secrets/tls, readOnly: true }
{{- end }}
{{- end }}

{{- define "redis.secretVolumes" -}}
- name: secret
  secret:
    secretName: {{ required "Set passwordSecret to a Secret with the key `password`" .Values.passwordSecret | quote }}
{{- with .Values.tls.secret }}
- name: tls
  secret:
    secretName: {{ quote . }}
{{- end }}
{{- end }}

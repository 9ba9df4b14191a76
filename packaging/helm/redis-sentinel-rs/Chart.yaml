apiVersion: v2
name: redis-sentinel-rs
description: A managed group of Redis or Valkey servers, with its sentinels and a proxy in front
version: 1.0.0
appVersion: 1.0.0
# The sentinel is a sidecar.
kubeVersion: ">=1.29.0-0"

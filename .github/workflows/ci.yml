name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: rust:1-bookworm
      # The fault tests mount file systems and make network namespaces.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - uses: Swatinem/rust-cache@v2
      - run: scripts/test
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: scripts/test-releases --model

  package:
    if: github.ref_type == 'tag'
    needs: test
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container: rust:1-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: scripts/package
      - uses: actions/upload-artifact@v4
        with:
          name: debian-package
          path: target/debian/*.deb
          if-no-files-found: error

  static:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: rust:1-bookworm
      # The check makes mount, network and user namespaces.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: scripts/test-static
      - uses: actions/upload-artifact@v4
        with:
          name: static-binary
          path: target/static/redis-sentinel
          if-no-files-found: error

  # The image is built on every run, from the binary that was checked. Only a tag publishes the two.
  image:
    needs: [test, static]
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          name: static-binary
          path: target/static
      - name: Build and run the image
        run: |
          docker build --file packaging/Containerfile --build-context binary=target/static --tag redis-sentinel-rs .
          docker run --rm redis-sentinel-rs --version
      - name: Publish the image and the binary
        if: github.ref_type == 'tag'
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker tag redis-sentinel-rs "$image"
          docker push "$image"

          binary="redis-sentinel-linux-$(uname -m)"
          cp target/static/redis-sentinel "$binary"
          sha256sum "$binary" >"$binary.sha256"
          gh release view "$GITHUB_REF_NAME" || gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes
          gh release upload "$GITHUB_REF_NAME" --clobber "$binary" "$binary.sha256"

name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  ci:
    uses: ./.github/workflows/ci.yml

  # Only what CI has built and checked is published.
  publish:
    needs: ci
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Check that the tag is the version
        run: |
          echo "VERSION=${GITHUB_REF_NAME#v}" >>"$GITHUB_ENV"
          grep -Fx "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
          grep -Fx "## ${GITHUB_REF_NAME#v}" CHANGELOG.md
      - name: Publish the image
        run: |
          for platform in amd64:x86_64 arm64:aarch64; do
            install -D "dist/redis-sentinel-linux-${platform#*:}" target/static/redis-sentinel
            buildah build --file packaging/Containerfile --build-context binary=target/static \
              --platform "linux/${platform%:*}" --manifest image .
          done
          buildah login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          buildah manifest push --all --digestfile dist/image.digest image "docker://ghcr.io/${GITHUB_REPOSITORY,,}:$VERSION"
      - name: Publish the binaries, the packages and the chart
        run: |
          helm package packaging/helm/redis-sentinel-rs --destination dist --version "$VERSION" --app-version "$VERSION"
          (cd dist && sha256sum -- * >../SHA256SUMS)
          awk -v heading="## $VERSION" '/^## / { on = ($0 == heading); next } on' CHANGELOG.md >notes.md
          gh release create "$GITHUB_REF_NAME" --verify-tag --notes-file notes.md dist/* SHA256SUMS

# Tests every change, and publishes main. In the repository's settings, set
# Pages > Source to "GitHub Actions".
name: book

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: bash .ci/run
        env:
          # The site links the repository only if its readers can open it.
          CCRNOMA_REPOSITORY: ${{ github.event.repository.visibility == 'public' && github.event.repository.html_url || '' }}
          CCRNOMA_REVISION: ${{ github.sha }}
      - uses: actions/upload-pages-artifact@v3
        with:
          path: _build/html
      - uses: actions/upload-artifact@v4
        with:
          name: colab
          path: _build/colab
          if-no-files-found: ignore

  # Colab opens notebooks from GitHub only. This replaces the branch `colab` with the build's
  # copies of them, whose first cell installs the packages.
  colab:
    if: github.ref == 'refs/heads/main' && github.event.repository.visibility == 'public'
    needs: build
    runs-on: ubuntu-latest
    concurrency: colab
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - run: git switch --orphan colab
      - uses: actions/download-artifact@v4
        with:
          name: colab
      - run: |
          git add notebooks
          git -c user.name="github-actions[bot]" \
              -c user.email="github-actions[bot]@users.noreply.github.com" \
              commit --message "Copy the notebooks of $GITHUB_SHA for Colab"
          git push --force origin colab

  publish:
    if: github.ref == 'refs/heads/main'
    needs: build
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4

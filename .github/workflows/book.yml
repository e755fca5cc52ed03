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
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: bash .ci/run
        env:
          # The site links the repository only if its readers can open it.
          CCRNOMA_REPOSITORY: ${{ github.event.repository.visibility == 'public' && github.event.repository.html_url || '' }}
          CCRNOMA_REVISION: ${{ github.sha }}
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - uses: actions/upload-artifact@v7
        with:
          name: colab
          path: _build/colab
          if-no-files-found: ignore

  # The oldest and the newest Python. The job above covers Linux with the oldest.
  library:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
        exclude:
          - system: ubuntu-latest
            python: "3.11"
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python tasks.py test-library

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
      - uses: actions/checkout@v7
      - run: git switch --orphan colab
      - uses: actions/download-artifact@v8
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
        uses: actions/deploy-pages@v5

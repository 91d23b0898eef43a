name: CI
on:
  push:
    branches: [main] # Other branches run once, for their pull request.
  pull_request:
  workflow_dispatch:
permissions:
  contents: read
concurrency: # A newer run of a branch stops the older one.
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true
jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: bash .ci/run
        env:
          CHROMIUM: google-chrome
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  # The newest Python that requirements.txt has pins for.
  newest-python:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.15"
          cache: pip
      - run: make test

  # In the repository's settings, Pages must have "GitHub Actions" as its source.
  publish:
    if: github.ref == 'refs/heads/main'
    needs: [check, newest-python]
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      contents: read
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - name: Refuse a commit that is no longer the newest, as when an old run is repeated
        run: test "$GITHUB_SHA" = "$(gh api "repos/$GITHUB_REPOSITORY/commits/main" --jq .sha)"
        env:
          GH_TOKEN: ${{ github.token }}
      - id: deploy
        uses: actions/deploy-pages@v5

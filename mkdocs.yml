site_name: smtl-models
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - docs/site_hooks.py
exclude_docs: |
  site_hooks.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - certificates.md
      - studies.md
      - tuning.md
      - alternatives.md
      - solvers.md
      - runs.md
      - plots.md
      - formulations.md
      - own-models.md
      - mip-solvers.md
      - plug-ins.md
      - comparing.md
      - export.md
      - from-r.md
  - Reference:
      - api.md
      - commands.md
      - input-files.md
      - performance.md
      - benchmarks.md
      - replication.md
  - Internals:
      - architecture.md
      - algorithm.md
      - bounds.md
      - rounding.md

site_name: segflow
site_description: Find where a trajectory's dynamics change, and reconstruct it piece by piece.
use_directory_urls: false
exclude_docs: |
  examples/segflow-cooling/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
nav:
  - Getting started: index.md
  - Using segflow:
      - From a spreadsheet to a plot: spreadsheet.md
      - Sizes, and what you know: sizes.md
      - Choosing a model: models.md
      - The default model: auto.md
      - Hybrid systems: hybrid.md
      - Long recordings: recurrence.md
      - Streams: streams.md
      - Modes: modes.md
      - Training on your data: training.md
      - Training on marked recordings: marked-recordings.md
      - Comparative studies: studies.md
      - Files, outputs and limits: files.md
      - File formats: formats.md
  - Extending it:
      - Tutorial: tutorial.md
      - Plugins and options: guides/plugins.md
      - Base models: guides/models.md
      - Neural base models: guides/neural.md
      - Your own equations: guides/equations.md
      - Scorers: guides/scorers.md
      - Abilities: guides/abilities.md
      - Searchers: guides/searchers.md
      - Datasets: guides/datasets.md
      - Metrics and baselines: guides/metrics.md
      - ruptures: guides/ruptures.md
  - Reference:
      - The method: method.md
      - Benchmarks: benchmarks.md
      - The paper's experiments: paper.md
      - API: api.md
      - Architecture: architecture.md
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { base_path: docs, check_paths: true, restrict_base_path: false }
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

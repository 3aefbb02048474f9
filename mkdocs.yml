site_name: tivac-pm
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
            members_order: source
nav:
  - index.md
  - data.md
  - model.md
  - choices.md
  - trials.md
  - families.md
  - multilevel.md
  - lags.md
  - networks.md
  - report.md
  - results.md
  - figures.md
  - bayesian.md
  - graph.md
  - validation.md
  - performance.md
  - format.md
  - api.md
  - commands.md
  - architecture.md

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
  - install.md
  - Three studies:
      - trial.md
      - cohort.md
      - diary.md
  - Preparing:
      - power.md
      - data.md
      - waves.md
      - sampling.md
      - imputations.md
  - Choosing a model:
      - warnings.md
      - families.md
      - multilevel.md
      - lags.md
      - networks.md
      - ranking.md
  - Writing it up:
      - report.md
      - results.md
      - figures.md
      - validation.md
  - The method:
      - model.md
      - choices.md
      - bayesian.md
      - graph.md
  - Reference:
      - Performance: performance.md
      - format.md
      - api.md
      - commands.md
      - architecture.md

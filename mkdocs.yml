site_name: scld-jax
use_directory_urls: false  # so that site/index.html works from the disk
theme:
  name: material
  font: false  # nothing is fetched from the web
  features: [content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            heading_level: 3
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
nav:
  - index.md
  - guide.md
  - workflow.md
  - report.md
  - views.md
  - outliers.md
  - motions.md
  - examples.md
  - command-line.md
  - functions.md
  - extending.md
  - baselines.md
  - comparison.md
  - scaling.md
  - method.md
  - accuracy.md
  - reproduction.md
  - performance.md
  - architecture.md
  - reference.md

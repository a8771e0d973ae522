site_name: actinbundle
site_dir: out/site
use_directory_urls: false  # so that the site opens from the disk
strict: true
validation:
  anchors: warn
hooks: [manual/hooks.py]

theme:
  name: material
  font: false

nav:
  - Home: index.md
  - How to:
      - Tutorial: tutorial.md
      - Real experiments: experiments.md
      - Fitting: fitting.md
      - From a kymograph to a force: microtubules.md
      - Choosing a solver: solvers.md
      - Long runs: long-runs.md
  - Model and methods:
      - The model: model.md
      - From the paper to the code: equations.md
      - Methods: methods.md
      - The fast-wall sampler: sampler.md
  - Reference:
      - Commands and results: reference.md
      - Data files: data-files.md
      - Python reference: python.md
  - Evidence:
      - The paper, recomputed: validation.md
      - Beyond the paper: beyond.md
      - Cross-checks: checks.md
      - Calibration: calibration.md
      - Performance: performance.md
  - Architecture: architecture.md

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [manual/fields.py]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            show_if_no_docstring: true
            filters: ["!^_", "!^[A-Z]+$"]
extra_css: [tables.css]

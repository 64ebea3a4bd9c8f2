# `mkdocs serve` shows the manual as a site, and `mkdocs build` writes it to site/.
site_name: spinfilter
site_description: From a measured decoupling spectrum to nuclear-spin gates and pulse timings
strict: true
use_directory_urls: false # So that the built pages also open straight from the disk.

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - pitfalls.md
  - From the paper:
      - paper.md
      - theory.md
  - In Python:
      - notebooks.md
      - simulators.md
  - A lab and a centre:
      - setup.md
      - pulses.md
      - formats.md
      - centres.md
  - Finding the nuclei:
      - exploring.md
      - measured-files.md
      - fitting.md
      - noise.md
      - sensing.md
  - Running a circuit:
      - circuits.md
      - export.md
  - One gate:
      - gates.md
      - ddrf.md
      - experiments.md
  - Judging the numbers:
      - scoring.md
      - calibrated.md
      - benchmarks.md
      - survey.md
  - Reference:
      - commands.md
      - api.md
      - plots.md
      - gate-files.md
      - outputs.md
      - architecture.md

# In strict mode, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Web fonts would need the network.
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks:
  - scripts/site_hooks.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: { warnings: false, returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_signature_annotations: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

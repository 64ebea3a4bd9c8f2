# `mkdocs serve` shows the manual as a site, and `mkdocs build` writes it to site/.
site_name: spinfilter
site_description: From a measured decoupling spectrum to nuclear-spin gates and pulse timings
strict: true
use_directory_urls: false # So that the built pages also open straight from the disk.

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - notebooks.md
      - pitfalls.md
      - centres.md
  - Finding the spins:
      - measured-files.md
      - fitting.md
      - noise.md
      - sensing.md
      - exploring.md
  - Designing gates:
      - gates.md
      - ddrf.md
      - pulses.md
      - scoring.md
      - calibrated.md
      - survey.md
  - In the lab:
      - experiments.md
      - circuits.md
      - export.md
  - Reference:
      - commands.md
      - api.md
      - formats.md
      - setup.md
      - gate-files.md
      - outputs.md
      - theory.md
      - simulators.md
      - benchmarks.md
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

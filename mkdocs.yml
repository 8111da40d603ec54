site_name: napari-phasecut
site_description: Quantitative phase, objective checks, ptychography and diffraction imaging in napari
# Links name files, so the site also works from a folder, with no server.
use_directory_urls: false
hooks: [docs/site_layout.py]
watch: [README.md, CHANGELOG.md, benchmarks/README.md, src]

# `make docs` builds strictly, which turns each of these warnings into a failure.
validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Microscopy:
      - docs/cells.md
      - docs/led-arrays.md
      - docs/bead-stacks.md
  - Diffraction:
      - docs/scans.md
      - docs/measured-data.md
      - docs/crystals.md
      - docs/instrument.md
  - For every job:
      - docs/tutorial.md
      - docs/trust.md
      - docs/glossary.md
      - docs/scripting.md
      - docs/command-line.md
  - Reference:
      - docs/api.md
      - docs/files.md
      - docs/tables.md
      - docs/molecules.md
      - docs/methods.md
      - docs/performance.md
      - docs/experiments.md
      - CHANGELOG.md
  - For developers:
      - docs/architecture.md
      - benchmarks/README.md

theme:
  name: readthedocs
  navigation_depth: 2
  # It would be fetched from the internet. Code is coloured at build time instead.
  highlightjs: false
extra_css: [docs/site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            extensions: [docs/site_api.py]
            # The package shows its `__all__`, so a new public name appears by itself.
            filters: ["!^_"]
            separate_signature: true
            merge_init_into_class: true
            show_bases: false
            show_source: false
            show_root_toc_entry: false

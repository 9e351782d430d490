site_name: nestpy
strict: true
use_directory_urls: false  # So that the site opens from disk.
exclude_docs: "/*.py"
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - index.md
  - Tutorials:
      - An option desk: tutorial-desk.md
      - An insurer's capital: tutorial-insurer.md
      - A credit tranche: tutorial-tranche.md
  - Books: [portfolios.md, options.md, rates.md, credit.md, files.md, histories.md, extending.md]
  - Models and methods: [models.md, methods.md, guided.md, sums.md, clusters.md, formulas.md]
  - Evidence: [accuracy.md, performance.md]
  - Reference: [reference.md, glossary.md, CHANGELOG.md]
  - Development: [CONTRIBUTING.md, architecture.md, measures-and-methods.md]

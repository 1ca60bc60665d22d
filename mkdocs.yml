# The manual as a site, which `make docs` builds. It loads nothing from the internet.
site_name: radheat_dolfinx
site_dir: site
use_directory_urls: false  # so that the pages open from a folder, without a server
exclude_docs: |
  /hooks.py
  __pycache__/
not_in_nav: /repository/
hooks: [docs/hooks.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            extensions: [docs/hooks.py:PlainTypes]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - install.md
  - Guide:
      - guide/first-run.md
      - guide/layers-and-contacts.md
      - guide/shapes.md
      - guide/micrograph.md
      - guide/meshes-and-scans.md
      - guide/tables.md
      - guide/materials.md
      - guide/faces.md
      - guide/radiation.md
      - guide/time-steps.md
      - guide/uncertain-inputs.md
      - guide/limits.md
      - guide/noise.md
      - guide/error-bar.md
      - guide/fit-and-size.md
      - guide/conductivity.md
      - guide/scan-to-shield.md
      - guide/report.md
      - guide/python.md
      - guide/clusters.md
      - guide/resuming.md
  - Reference:
      - reference/command.md
      - reference/keys.md
      - reference/meshes-and-images.md
      - reference/tables.md
      - reference/output.md
      - reference/warnings.md
      - reference/parallel.md
      - reference/python-api.md
  - Background:
      - theory.md
      - glossary.md
      - verification.md
      - validation.md
      - performance.md
      - paper.md
  - The project:
      - code.md
      - Changelog: repository/CHANGELOG.md

site_name: gtfk-xva
# Pages then open from the disk too. Only the search needs a server, such as `mkdocs serve`.
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /repository/
watch: [README.md, engine, mc]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host; Pygments colours the code instead
  navigation_depth: 2

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [engine, mc]
          options:
            docstring_style: numpy
            docstring_section_style: list
            allow_inspection: false
            preload_modules: [gtfk_kernels, gtfk]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            show_signature_annotations: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - The method: method.md
      - Glossary: glossary.md
  - Using it:
      - run-file.md
      - market.md
      - trades.md
      - ore.md
      - report.md
      - risk.md
      - capital.md
      - calibration.md
      - two-factors.md
      - python.md
      - embedding.md
      - cluster.md
  - Mathematics:
      - definitions.md
      - The engine: engine.md
      - The simulator: simulator.md
  - Measurements:
      - accuracy.md
      - The reference cases: repository/tests/cases/README.md
      - performance.md
  - Reference:
      - gtfk: api-gtfk.md
      - gtfk_mc: api-gtfk-mc.md
      - architecture.md

site_name: v2rdm
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            inherited_members: true
            heading_level: 3
nav:
  - index.md
  - Starting:
      - tutorial.md
      - usage.md
      - command.md
  - Running:
      - choosing.md
      - casscf.md
      - pyscf.md
      - gpu.md
  - Results:
      - analysis.md
      - certificate.md
  - Figures:
      - accuracy.md
      - performance.md
  - Inside:
      - method.md
      - solver.md
      - architecture.md
  - Reference:
      - reference.md
      - file-format.md

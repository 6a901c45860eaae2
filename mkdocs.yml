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
  - Learning:
      - tutorial.md
      - choosing.md
      - troubleshooting.md
      - method.md
  - Using:
      - usage.md
      - casscf.md
      - pyscf.md
      - certificate.md
      - three-positivity.md
      - command.md
      - analysis.md
      - dynamic-correlation.md
      - degenerate-states.md
      - plots.md
      - mpi.md
  - Figures:
      - accuracy.md
      - performance.md
      - dmrg.md
  - Reference:
      - reference.md
      - file-format.md
      - solver.md
      - low-rank.md
      - architecture.md

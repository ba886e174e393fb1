format: jb-book
root: index
parts:
  - caption: Start here
    numbered: 1
    chapters:
      - file: chapters/own-data
      - file: chapters/hotel
      - file: chapters/planning
      - file: chapters/choosing
      - file: chapters/notation
  - caption: The papers
    numbered: 1
    chapters:
      - file: chapters/bassok
        sections:
          - file: chapters/bassok/ordering
          - file: chapters/bassok/lemmas
          - file: chapters/bassok/study
          - file: chapters/bassok/open
          - file: chapters/bassok/audit
      - file: chapters/qin
        sections:
          - file: chapters/qin/properties
          - file: chapters/qin/limits
          - file: chapters/qin/audit
      - file: chapters/roychowdhury
        sections:
          - file: chapters/roychowdhury/periods
          - file: chapters/roychowdhury/endless
          - file: chapters/roychowdhury/audit
      - file: chapters/dutta
        sections:
          - file: chapters/dutta/exact
          - file: chapters/dutta/audit
      - file: chapters/survey/index
        sections:
          - file: chapters/survey/newsvendor
          - file: chapters/survey/commonality
          - file: chapters/survey/components
          - file: chapters/survey/flexibility
          - file: chapters/survey/simulation
          - file: chapters/survey/postponement
          - file: chapters/survey/continuous
          - file: chapters/survey/audit
          - file: chapters/survey/audit-methods
      - file: chapters/beyond/index
        sections:
          - file: chapters/beyond/continuous
          - file: chapters/beyond/periodic
          - file: chapters/beyond/periodic-bound
      - file: chapters/bibliography
  - caption: Reference
    chapters:
      - file: docs/command
      - file: docs/files
      - file: docs/forecasting
      - file: docs/api
      - file: docs/methods
      - file: docs/shares
      - file: docs/lead-times
      - file: docs/continuous
      - file: docs/benchmarks
      - file: docs/contributing

# `make docs` builds the manual into site/. It loads nothing from any other host.
site_name: cotree
site_description: Pressures, flows, confidence limits and leaks, from an EPANET model and a few sensors
strict: true
use_directory_urls: false  # so that the pages also open from a disk, with no server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [tools/mathml.py]
extra_css: [equations.css]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            preload_modules: [hydraulics, schemas, workers]
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - From your files to a first alarm: tutorials/first-alarm.md
      - What to do after an alarm: tutorials/after-an-alarm.md
      - A million scenarios and a classifier: tutorials/million-scenarios.md
  - How-to guides:
      - Read a historian's export: exports.md
      - Calibrate, and place sensors: calibration.md
      - Estimate pressures and flows: estimation.md
      - Monitor a network: monitoring.md
      - Balance districts: districts.md
      - Connect a site: connect.md
      - Send notifications: notifications.md
      - Use the control room: web.md
      - Put results on a map: maps.md
      - Track and forecast demand: demand.md
      - Get advice on valves: regulation.md
      - Make leak scenarios: scenarios.md
      - Make time series: series.md
      - Work in Python: python.md
      - Archive and back up: archive.md
      - Operate a cluster: operations.md
      - Deploy a cluster: deployment.md
  - Reference:
      - Commands: commands.md
      - Models: models.md
      - Files: files.md
      - Alarms: alarms.md
      - Live readings: live.md
      - The dataset: dataset.md
      - HTTP API: http-api.md
      - Python API:
          - cotree: api/cotree.md
          - hydraulics: api/hydraulics.md
          - schemas: api/schemas.md
          - workers: api/workers.md
      - Results: results.md
      - Glossary: glossary.md
      - Architecture: architecture.md
  - Methods:
      - methods/index.md
      - The solver: methods/solver.md
      - The inference model: methods/inference.md
      - Estimates and limits: methods/estimation.md
      - Calibration and placement: methods/calibration.md
      - District balances: methods/districts.md
      - Leaks and bad data: methods/leaks.md
      - Demand: methods/demand.md
      - Regulation: methods/regulation.md

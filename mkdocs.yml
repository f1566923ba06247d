site_name: cosim
site_dir: build/manual
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Start: [start/install.md, start/meter-to-design.md, start/model-to-report.md, start/glossary.md]
  - Tasks:
      - tasks/tariffs.md
      - tasks/load-files.md
      - tasks/models.md
      - tasks/weather.md
      - tasks/plugins.md
      - tasks/equipment.md
      - tasks/thermal-mass.md
      - tasks/vehicles.md
      - tasks/demand-response.md
      - tasks/results.md
      - tasks/studies.md
      - tasks/sizing.md
      - tasks/outages.md
      - tasks/survival.md
      - tasks/live.md
      - tasks/fmu.md
      - tasks/python.md
      - tasks/own-simulation.md
  - Reference:
      - Commands: reference/commands.md
      - The site file: reference/site-file.md
      - The catalogue: reference/catalogue.md
      - Python API: reference/api.md
      - Result files: reference/result-files.md
  - Methods: [methods/strategies.md, methods/formulation.md, methods/forecasts.md, methods/energyplus.md, methods/pv.md]
  - Validation: [validation/benchmarks.md, validation/papers.md]
  - Contributing: [contributing/architecture.md, contributing/extending.md, contributing/checks.md]

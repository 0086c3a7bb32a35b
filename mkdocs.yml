site_name: popcube
site_dir: out/site
use_directory_urls: false  # so that the pages open straight from the disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false  # nothing is fetched from another host
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: { permalink: true }
nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/choose-a-method.md
      - how-to/official-controls.md
      - how-to/changed-boundaries.md
      - local-knowledge.md
      - how-to/school-places.md
      - how-to/clinic-catchments.md
      - how-to/clinic-targets.md
      - qgis.md
      - how-to/web-map.md
      - how-to/deploy.md
      - how-to/postgis.md
      - how-to/cluster.md
      - how-to/extend.md
      - python.md
  - Censuses: [reading.md, quality.md, preparing.md]
  - Methods: [methods.md, country.md, auto.md, extrapolation.md, cohort-component.md, hiv.md, bayes.md, accuracy.md, intervals.md]
  - Results: [indicators.md, births.md, rates.md, maps.md, linking.md, two-maps.md, surfaces.md, export.md, cod-ps.md, service.md, map-page.md, map-images.md, publishing.md]
  - Runs: [runs.md, catalogs.md, kenya.md, cube.md, storage.md, performance.md]
  - Evidence:
      - evidence.md
      - evidence/forecasts.md
      - evidence/intervals.md
      - evidence/checks.md
      - evidence/kenya.md
      - evidence/reading.md
      - evidence/maps.md
      - evidence/cohorts.md
      - evidence/bayes.md
      - evidence/runs.md
      - evidence/service.md
  - Look up: [glossary.md, reference/commands.md, reference/python.md]
  - Developers: [architecture.md]

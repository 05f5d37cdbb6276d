site_name: jaxring
site_description: Animal survival from ringing data
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Start here: [tutorial.md, live-tutorial.md, counts.md, choosing.md, mark.md, installing.md]
  - How to:
      [input.md, records.md, captures.md, formulas.md, random.md, trends.md, runs.md, results.md, warnings.md, checks.md, intervals.md,
       inference.md, plots.md, embedding.md, examples.md]
  - Models: [models.md, live.md, states.md, populations.md, causes.md, manly.md, collars.md]
  - Reference:
      [reference/data.md, reference/families.md, reference/fitting.md, reference/inference.md,
       reference/plot.md, reference/embedding.md, interface.md, formats.md, validation.md,
       performance.md, changelog.md]
  - Contributing: [contributing.md, architecture.md]

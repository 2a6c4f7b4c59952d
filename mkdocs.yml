site_name: hierra_sim
site_description: Monte Carlo studies of globally optimal power control
theme:
  name: readthedocs
  navigation_depth: 2
# So that site/index.html can be read from a folder, with no server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

# A page of docs/ is one line here, and takes its title from its heading.
nav:
  - index.md
  - tutorial.md
  - Use:
      - running.md
      - solvers.md
      - methods.md
      - large-networks.md
      - scheduling.md
      - carriers.md
      - beamforming.md
      - channels.md
      - report.md
      - store.md
      - clusters.md
      - sites.md
      - containers.md
      - api.md
  - How to:
      - howto-benchmark.md
      - howto-sweep.md
      - howto-iterate.md
      - howto-model.md
      - howto-estimate.md
      - howto-rivals.md
      - howto-figure.md
      - howto-matlab.md
      - howto-labels.md
      - howto-satellite.md
      - howto-relay.md
      - howto-noma.md
      - howto-stations.md
  - Evidence:
      - paper.md
      - set-ups.md
      - bounds.md
      - beamforming-bounds.md
      - proofs.md
      - performance.md
      - scale.md
  - Development:
      - architecture.md
      - testing.md
      - traps.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
# Typesets the \(...\) and \[...\] that arithmatex makes of $...$ and $$...$$.
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-mml-chtml.js

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # The solvers list what their **settings takes.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            extensions: [docs/runtime_docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

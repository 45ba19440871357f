# `mkdocs build` writes the manual to site/. The navigation follows docs/index.md; see docs/tools/hooks.py.
site_name: nrgkit
strict: true
use_directory_urls: false  # so that the site opens from the disk, without a server
exclude_docs: /tools/
not_in_nav: /checkout/
hooks: [docs/tools/hooks.py]

validation:
  anchors: warn
  unrecognized_links: warn

theme:
  name: readthedocs
  highlightjs: false  # it would load from the internet; Pygments does that work
  navigation_depth: 2
extra_css: [style.css, pygments.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: "#"}

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/tools/templates
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            group_by_category: false
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            line_length: 110
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

title: Effects along the untreated outcome
author: the hte developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, build, "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: cache # book/_ext/execution.py fills the cache first, side by side.
  stderr_output: error

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

sphinx:
  local_extensions:
    downloads: book/_ext
    execution: book/_ext
    figures: book/_ext
    package_archive: book/_ext
    search_terms: book/_ext
  recursive_update: true
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    # The whole list, to leave out sphinx_thebe: it is unused, and its script fails on every page.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_design
      - sphinx_book_theme
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_exercise
      - sphinx-mathjax-offline
      - sphinxcontrib.bibtex
      - downloads
      - execution
      - figures
      - package_archive
      - search_terms
    html_css_files: [book.css]
    html_extra_path: [book/_moved] # Pages that send an old address to its new one.
    html_js_files: [book.js]
    html_static_path: [book/_static]
    html_theme_options:
      navbar_persistent: []
    napoleon_use_param: false
    nb_execution_show_tb: true
    nb_kernel_rgx_aliases: {".*": python3}
    nb_merge_streams: true

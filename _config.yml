title: Inventory with substitution
author: The substock developers
copyright: "2026"
only_build_toc_files: true
# only_build_toc_files alone would still execute the notebooks that ship inside .venv.
exclude_patterns: [".*", _build, src, tests, data, benchmarks, README.md]

bibtex_bibfiles: [references.bib]

execute:
  # Every build runs every chapter: _ext/parallel_pages.py fills the cache afresh.
  execute_notebooks: cache
  timeout: 600
  stderr_output: error

latex:
  latex_engine: xelatex
  latex_documents: {targetname: substock.tex}

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

sphinx:
  extra_extensions:
    [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx_proof, sphinx_exercise]
  local_extensions: {parallel_pages: _ext, notebook_downloads: _ext, figures: _ext, pdf_layout: _ext}
  recursive_update: true
  config:
    nb_execution_show_tb: true
    nb_render_markdown_format: myst
    nb_merge_streams: true
    myst_heading_anchors: 3
    nb_code_prompt_show: Show the {type}
    nb_code_prompt_hide: Hide the {type}
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    latex_elements:
      papersize: a4paper
      figure_align: H  # a figure in a solution's box cannot float
      extraclassoptions: openany
      sphinxsetup: hmargin=2.2cm, vmargin=2.4cm, verbatimforcewraps=true
      preamble: |
        \AtBeginEnvironment{longtable}{\footnotesize}
        \AtBeginEnvironment{tabulary}{\footnotesize}
        \AtBeginDocument{\renewenvironment{sphinxVerbatimOutput}{\par}{\par}}
        \AtBeginDocument{\renewcommand{\setminus}{\mathbin{\backslash}}}
        \setlength{\emergencystretch}{3em}
    latex_additional_files: [_ext/bbm.sty]
    latex_domain_indices: false
    latex_use_xindy: false
    default_role: literal
    napoleon_use_ivar: true
    autodoc_typehints: none
    autodoc_member_order: bysource
    html_theme_options:
      # The default adds a second search bar and disables the menu on phones.
      navbar_persistent: []

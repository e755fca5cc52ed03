title: ccrnoma
author: The ccrnoma contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", build, dist, tests, ccrnoma, benchmarks, "**.egg-info"]

execute:
  # Build with --all: any cache would hide a change to the package.
  execute_notebooks: force
  run_in_temp: true
  timeout: 1200
  show_tb: true
  stderr_output: remove

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

html:
  favicon: book/_static/icon.svg

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon]
  local_extensions:
    offline_book: book/_ext
    live_pages: book/_ext
    search_index: book/_ext
    section_links: book/_ext
    code_links: book/_ext
  recursive_update: true
  config:
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_show_copyright: false
    html_context:
      default_mode: auto
    html_theme_options:
      use_fullscreen_button: false
      footer_content_items: [code-links.html]
      navbar_persistent: []
    myst_heading_anchors: 3
    myst_dmath_double_inline: true
    nb_code_prompt_show: Code
    nb_code_prompt_hide: Code
    nb_ipywidgets_js: {}
    nb_merge_streams: true
    nb_render_markdown_format: myst
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_attr_annotations: false
    napoleon_use_ivar: true

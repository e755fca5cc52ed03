format: jb-book
root: notebooks/index
parts:
  - caption: The problem
    chapters:
      - file: notebooks/system_model
      - file: notebooks/sic_pairing
      - file: notebooks/problem
  - caption: Three ways to solve it
    chapters:
      - file: notebooks/polyblock
      - file: notebooks/sca
      - file: notebooks/exact
  - caption: The paper's results
    chapters:
      - file: notebooks/fig3_distance
      - file: notebooks/fig4_users
      - file: notebooks/scorecard
      - file: notebooks/what_would_it_take
  - caption: Beyond the paper
    chapters:
      - file: notebooks/noma_or_oma
      - file: notebooks/left_out
      - file: notebooks/energy
  - caption: Use it
    chapters:
      - file: book/get_started
      - file: notebooks/your_own
      - file: book/studies
      - file: book/files
      - file: book/papermill
      - file: notebooks/benchmark
      - file: book/api
      - file: CHANGELOG
      - file: book/contributing
      - file: book/notation
      - file: book/references

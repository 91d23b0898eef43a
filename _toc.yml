format: jb-book
root: book/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/question
      - file: book/world
      - file: book/mechanism
      - file: book/integral-equation
      - file: book/two-stage
      - file: book/basis
      - file: book/kernel
      - file: book/constrained-fit
      - file: book/curve
      - file: book/estimator
      - file: book/monte-carlo
      - file: book/reading
      - file: book/own-world
      - file: book/twin-world
  - caption: Who gains most
    numbered: 1
    chapters:
      - file: book/bounds
      - file: book/correlation
      - file: book/targeting
  - caption: Real data
    numbered: 1
    chapters:
      - file: book/truth
      - file: book/real-data
  - caption: Your own data
    numbered: 1
    chapters:
      - file: book/recipe
      - file: book/trials
      - file: book/referee
      - file: book/by-hand
      - file: book/inputs
  - caption: Extending the paper's method
    numbered: 1
    chapters:
      - file: book/regression
      - file: book/range
      - file: book/shadow
      - file: book/tuning
      - file: book/intervals
  - caption: Reference
    chapters:
      - file: book/running
      - file: book/notation
      - file: book/paper-index
      - file: book/fit-details
      - file: book/api
      - file: book/benchmarks
      - file: book/bibliography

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
      - file: book/twin-world
      - file: book/identified-set
      - file: book/own-world
      - file: book/real-study
  - caption: Who gains most
    numbered: 1
    chapters:
      - file: book/bounds
      - file: book/correlation
      - file: book/targeting
  - caption: Real studies
    numbered: 1
    chapters:
      - file: book/adjustment
      - file: book/trials
      - file: book/by-hand
      - file: book/real-data
      - file: book/referee
  - caption: Extending the paper's method
    numbered: 1
    chapters:
      - file: book/regression
      - file: book/range
      - file: book/shadow
      - file: book/tuning
      - file: book/truth
  - caption: Your own data
    numbered: 1
    chapters:
      - file: book/recipe
  - caption: Reference
    chapters:
      - file: book/running
      - file: book/notation
      - file: book/paper-index
      - file: book/inputs
      - file: book/fit-details
      - file: book/api
      - file: book/benchmarks
      - file: book/bibliography

name: whaletrials
channels:
  - conda-forge
dependencies:
  # The version that the pins were resolved for. The newest Python often lacks wheels.
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[dev,lab]

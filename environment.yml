# conda env create -f environment.yml && conda activate pdal-optd
# python-pdal includes filters.python. This route is untested.
name: pdal-optd
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - pdal
  - python-pdal
  - snakemake-minimal>=9.5,<10
  - numba>=0.68,<0.70
  - pyproj
  - pip
  - pip:
      - --editable .

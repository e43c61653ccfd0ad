# conda env create -f environment.yml && conda activate pdal-optd
# This route is untested. pdal-plugins is built from source, against this environment's PDAL.
name: pdal-optd
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - pdal
  - python-pdal
  - snakemake-minimal>=9.5
  - numba
  - pyproj
  - cxx-compiler
  - cmake
  - ninja
  - pip
  - pip:
      - pdal-plugins
      - --editable .

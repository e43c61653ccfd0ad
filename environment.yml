# conda env create -f environment.yml && conda activate pdal-optd
name: pdal-optd
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12  # the one that CI runs
  - pdal>=2.10
  - python-pdal  # the binding, and filters.python
  - sqlite>=3.50  # an older one overwrites libsqlite, and then pdal does not start
  # These builds share PDAL's GDAL, PROJ and GEOS, so that one process can load them all.
  - pyogrio
  - pyproj
  - rasterio
  - shapely
  - scipy
  - pip
  - pip:  # conda-forge has neither Snakemake nor pye57
      - --editable .

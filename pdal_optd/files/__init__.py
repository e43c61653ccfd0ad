"""One file to another: in memory, band by band on disk, or as a PDAL pipeline."""

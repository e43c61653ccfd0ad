"""`python -m pdal_optd.jobs.locked_snakemake LOCK [argument...]`: Snakemake, holding a lock.

If `optd run` alone is killed, Snakemake goes on, and no second run may start beside it.
"""

import sys
from pathlib import Path

from pdal_optd.support.locks import locked

if __name__ == "__main__":
    from snakemake.cli import main

    with locked(Path(sys.argv.pop(1))):
        sys.argv[0] = "snakemake"
        main()

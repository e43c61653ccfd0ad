from pdal_optd.cli import main

main()

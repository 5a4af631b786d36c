"""spark-submit jobs/maps.py takes the arguments of `qa-udfs maps`."""

from qa_udfs.cli import main

if __name__ == "__main__":
    main("maps")

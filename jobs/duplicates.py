"""spark-submit jobs/duplicates.py takes the arguments of `qa-udfs duplicates`."""

from qa_udfs.cli import main

if __name__ == "__main__":
    main("duplicates")

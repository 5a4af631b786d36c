"""spark-submit jobs/label.py takes the arguments of `qa-udfs label`."""

from qa_udfs.cli import main

if __name__ == "__main__":
    main("label")

"""spark-submit jobs/audit.py takes the arguments of `qa-udfs audit`."""

from qa_udfs.cli import main

if __name__ == "__main__":
    main("audit")

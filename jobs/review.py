"""spark-submit jobs/review.py takes the arguments of `qa-udfs review`."""

from qa_udfs.cli import main

if __name__ == "__main__":
    main("review")

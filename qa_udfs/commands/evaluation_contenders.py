from qa_udfs.commands.evaluate import Contenders  # noqa: F401  # FORWARD

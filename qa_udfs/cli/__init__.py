"""The command line. Each command imports its work when it runs, so that `--help` is instant."""

import io
import os
import sys
from collections.abc import Sequence

import click

from qa_udfs.cli import learning, querying, scoring
from qa_udfs.console import say
from qa_udfs.errors import QaError
from qa_udfs.spark.home import prefer_spark_home


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110})
@click.version_option(package_name="qa-udfs")
def cli() -> None:
    """Blind image-quality scores for photo collections, on Spark."""


for _command in (*scoring.COMMANDS, *learning.COMMANDS, *querying.COMMANDS):
    cli.add_command(_command)


def run(arguments: Sequence[str]) -> int:
    """Run a command and give its exit code. A user's mistake is one line on stderr."""
    try:
        cli.main(list(arguments), prog_name="qa-udfs", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        say(f"error: {error.format_message()}")
        return error.exit_code
    except click.Abort:
        say("Interrupted.")
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (QaError, OSError) as error:
        say(f"error: {error}")
        return 1
    return 0


def main(command: str | None = None) -> None:
    """The entry point of `qa-udfs`, and with a `command`, of that script in jobs/."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal's encoding may lack a name's letters
    prefer_spark_home()
    sys.exit(run([command, *sys.argv[1:]] if command else sys.argv[1:]))

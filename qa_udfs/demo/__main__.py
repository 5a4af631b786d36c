from pathlib import Path

import click

from qa_udfs.demo import make_demo


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Render a small collection of clean and damaged images into FOLDER, which must be new or empty."""
    if folder.exists() and any(folder.iterdir()):
        raise click.ClickException(f"{folder} already holds files; name a new folder")
    make_demo(folder)
    click.echo(f"Wrote {sum(1 for _ in folder.rglob('*.jpg'))} images in {folder}")


if __name__ == "__main__":
    main()

"""Package layout: models/ and conf/ install inside qa_udfs, never as packages of their own."""

from setuptools import find_packages, setup

DATA = {"qa_udfs._models": "models", "qa_udfs._conf": "conf"}

setup(
    packages=[*find_packages(include=["qa_udfs", "qa_udfs.*"]), *DATA],
    package_dir=DATA,
    package_data={
        "qa_udfs": ["py.typed"],
        "qa_udfs.labelling": ["*.html", "*.css", "*.js"],
        "qa_udfs.report": ["*.html", "*.css", "*.js"],
        "qa_udfs.review": ["*.html", "*.css", "*.js"],
        "qa_udfs._models": ["*.npz", "*.md"],
        "qa_udfs._conf": ["*.conf", "*.properties"],
    },
)

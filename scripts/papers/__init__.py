"""The experiments of the four papers, one script each: `python -m scripts.papers.NAME --help`."""

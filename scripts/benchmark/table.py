"""Tables that are printed a row at a time, as the figures come."""


class Table:
    def __init__(self, title: str, *columns: str, label_width: int = 12) -> None:
        self._widths = [label_width, *(max(8, len(column)) + 2 for column in columns[1:])]
        print(f"\n{title}")
        self.row(*columns)

    def row(self, label: object, *cells: object) -> None:
        texts = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells]
        figures = "".join(text.rjust(width) for text, width in zip(texts, self._widths[1:], strict=False))
        print(f"  {label!s:{self._widths[0]}}{figures}", flush=True)

"""Progress on a terminal. Nothing is drawn when the output goes to a file."""

from collections.abc import Iterator
from contextlib import contextmanager

from suscept import progress


@contextmanager
def progress_bar() -> Iterator[None]:
    from tqdm import tqdm

    with tqdm(total=1.0, disable=None, leave=False, bar_format="{percentage:3.0f}% |{bar:30}| {elapsed} {desc}") as bar:

        def show(stage: str, fraction: float) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update(max(min(fraction, 1) - bar.n, 0))

        with progress.listening(show):
            yield

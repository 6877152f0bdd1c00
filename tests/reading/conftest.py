from pathlib import Path

import pytest

from bayesmask import DataError, read_data, read_warranty


@pytest.fixture
def files():
    return Path(__file__).parent / "files"


@pytest.fixture
def clean(files):
    return read_data(files / "clean.csv").to_frame()


@pytest.fixture
def read(tmp_path):
    """Read this text, or these bytes, from a file."""

    def read(content, *args, **options):
        path = tmp_path / "records.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_data(path, *args, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which this text is refused."""

    def refusal(content, *args, **options):
        with pytest.raises(DataError) as caught:
            read(content, *args, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def chart(tmp_path):
    """Read a warranty chart from the text of its file."""

    def chart(text, *args, **options):
        (tmp_path / "chart.csv").write_text(text, "utf-8")
        return read_warranty(tmp_path / "chart.csv", *args, **options)

    return chart

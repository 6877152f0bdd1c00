"""The folder that ``--out`` names. Nothing in it is replaced unasked, and the input never is."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmask.cli.notation import weighted_file
from bayesmask.files import replacing, write_csv
from bayesmask.progress import say
from bayesmask.text import Section, as_text, listing

if TYPE_CHECKING:
    from bayesmask.results.tables.table import Table


def add_folder_flags(command: argparse.ArgumentParser, contents: str) -> None:
    add = command.add_argument_group("files").add_argument
    add("--out", type=Path, metavar="DIR", help=f"write {contents} to this folder")
    add("--overwrite", action="store_true", help="let --out replace earlier results")


def prepare_folder(args: argparse.Namespace, names: Iterable[str]) -> None:
    """Check before the work that these files may be written, and make the folder."""
    existing = [name for name in names if (args.out / name).exists()]
    earlier = [weighted_file(text)[0] for text in getattr(args, "earlier", ())]
    sources = list(filter(None, [args.file, getattr(args, "systems", None), *earlier]))
    if inputs := [name for name in existing if any(map((args.out / name).samefile, sources))]:
        raise ValueError(f"--out would write {inputs[0]} over a file that is being read. Choose another folder.")
    if existing and not args.overwrite:
        raise ValueError(f"{args.out} already holds {', '.join(existing)}. Choose another --out, or add --overwrite.")
    args.out.mkdir(parents=True, exist_ok=True)


def write_tables(folder: Path, tables: Mapping[str, "Table"], captions: str, closing: Sequence[str]) -> list[str]:
    """Write each table as a CSV file, and their captions and notes to one text file. Return the files' names."""
    sections: list[Section] = []
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
        sections += [f"{name}.csv: {table.caption}", list(table.notes)]
    with replacing(folder / captions) as temporary:
        temporary.write_text(as_text([*sections, *closing]) + "\n", "utf-8")
    return [*(f"{name}.csv" for name in tables), captions]


def say_written(folder: Path, written: Sequence[str], possible: Iterable[str]) -> None:
    """Name the files written, and any that another run left, since they could be taken for this run's."""
    say(f"Wrote {', '.join(written)} to {folder}.")
    if stale := [name for name in possible if name not in written and (folder / name).exists()]:
        say(f"Note: This run did not write {listing(stale)}, which {folder} held already.")
